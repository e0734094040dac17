"""What the kernels ask of Numba beyond its documented interface. A release that drops one of these fails here."""

import numba
import numpy as np
import pytest

from ato_gym._kernels import compiler


def test_a_kernel_runs_with_no_reference_counting():
    def allocates():
        return np.zeros(3)

    assert numba.njit(allocates)().size == 3
    with pytest.raises(numba.TypingError):
        compiler.kernel(allocates)()


@pytest.mark.parametrize(
    ("hint", "attribute"),
    [
        (compiler.short_loops, "optsize"),
        (compiler.wide_loops, '"prefer-vector-width"="512"'),
    ],
)
def test_a_hint_reaches_llvm(hint, attribute):
    hinted, plain = numba.njit(lambda: hint()), numba.njit(lambda: None)
    hinted(), plain()
    assert attribute in hinted.inspect_llvm(()) and attribute not in plain.inspect_llvm(())


def test_an_unchecked_kernel_is_compiled_for_each_kind_of_example():
    first = numba.njit(lambda values: values[0])
    for values in (np.array([1.5]), np.array([3]), np.array([2.5], np.float32)):
        assert compiler.unchecked(first, values)(values) == values[0]
