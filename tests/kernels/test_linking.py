"""Kernels that are called by address, and compiled only where an instance needs them."""

import pickle

import numba
import numpy as np
import pytest

from ato_gym import load_instance
from ato_gym._kernels.lanes import new_work
from ato_gym._kernels.linking import Link, call


@numba.njit
def scaled_total(values, factor):
    if factor < 0:
        raise ValueError("a negative factor")
    return values.sum() * factor


@numba.njit
def through(link, values, factor):
    return call(link, (values, factor))


def test_a_linked_kernel_gives_its_result_and_its_errors():
    link = Link(scaled_total, float, np.zeros(0), 0.0)
    assert through(link, np.arange(4.0), 2) == 12
    with pytest.raises(ValueError, match="a negative factor"):
        through(link, np.arange(4.0), -1)
    with pytest.raises(TypeError, match="cannot be copied"):
        pickle.dumps(link)


@pytest.mark.parametrize(
    ("name", "is_linked"), [("paper", False), ("lost-sales", False), ("circulant", True), ("chain-7", True)]
)
def test_the_solver_is_linked_only_where_the_listed_bases_may_not_do(name, is_linked):
    assert bool(new_work(load_instance(name)).solver) == is_linked
