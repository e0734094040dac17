"""Counts in the definition and in the kernels, against SciPy."""

import numpy as np
import pytest
from scipy import stats

from ato_gym import Decision, load_instance
from ato_gym._kernels.counts import draw_counts, guide_tables
from ato_gym._kernels.simulator import Simulator
from ato_gym.model.counts import Counts
from support import small_mapping

KINDS = [
    Counts("poisson"),
    Counts("geometric"),
    *(Counts("negative-binomial", d) for d in (1, 1 + 1e-9, 1.00001, 1.5, 40, 1000, 25_000, 1e6)),
]


def scipy_count(counts, mean):
    if counts.distribution == "geometric":
        return stats.geom(1 / (1 + mean), loc=-1)
    d = counts.dispersion
    return stats.poisson(mean) if d < 1 + 1e-8 else stats.nbinom(mean / (d - 1), 1 / d)


@pytest.mark.parametrize("counts", KINDS, ids=str)
@pytest.mark.parametrize("mean", [0.01, 0.9, 5, 64, 300, 2500, 100_000])
def test_a_count_is_the_inverse_of_its_distribution(counts, mean):
    chances = np.r_[1e-5, 0.9999, np.random.default_rng(0).random(20)]
    expected = scipy_count(counts, mean).ppf(chances)
    for repeats in (1, 50):  # Many draws with one mean go through a guide table.
        found = draw_counts(counts, np.array([mean], float), np.tile(chances, repeats)[:, None])
        np.testing.assert_array_equal(found[:, 0], np.tile(expected, repeats))
    np.testing.assert_array_equal(counts.rarely_above(np.full(22, mean), 1 - chances), expected)
    if counts.ceiling(mean) < 200_000:
        np.testing.assert_array_equal(counts.quantile(mean, chances, counts.ceiling(mean)), expected)
    assert counts.variance(mean) == pytest.approx(scipy_count(counts, mean).var())
    assert scipy_count(counts, mean).sf(counts.ceiling(mean)) < 1e-16


@pytest.mark.parametrize("counts", KINDS, ids=str)
def test_no_mean_gives_no_demand_and_the_ends_of_the_uniforms_are_safe(counts):
    found = draw_counts(counts, np.array([[0, -1, 5, 5.0]]), np.array([[0.999, 0.999, 0, 1]]))[0]
    assert found[:3].tolist() == [0, 0, 0] and 20 < found[3] <= counts.ceiling(5)


@pytest.mark.parametrize("mean", [200, 30_000])
@pytest.mark.parametrize("counts", KINDS, ids=str)
def test_the_ends_of_the_uniforms_are_safe_for_large_means(counts, mean):
    least, middle, most = draw_counts(counts, mean, np.array([[0], [0.5], [1.0]])).ravel()
    assert 0 <= least <= middle < most <= counts.ceiling(mean)


@pytest.mark.parametrize("size", [1, 30, 2_000])
def test_each_product_has_its_own_dispersion_with_and_without_guide_tables(size):
    dispersions, count = [1, 25_000 if size > 1 else 3], 2_000
    counts = {"distribution": "negative-binomial", "dispersion": dispersions}
    changes = {"demand.additive": None, "demand.counts": counts, "demand.scale": size}
    changes |= {"demand.lower": 9 * size, "demand.upper": 35 * size}
    for menu in ({}, {"demand.levels": 4}):
        instance = load_instance(small_mapping(changes | menu))
        simulator, means = Simulator(instance), np.resize(np.linspace(9, 35, 4) * size, (2, count)).T
        assert bool(guide_tables(instance).cells.size) == bool(menu)
        shocks = simulator.shocks(0, count, 0)
        demand = simulator.step(simulator.start(count), Decision(np.zeros(3), means), shocks).demand
        for j in range(2):
            expected = scipy_count(instance.counts.of(j), means[:, j]).ppf(shocks[:, 1 + j])
            np.testing.assert_array_equal(demand[:, j], expected)
        np.testing.assert_array_equal(draw_counts(instance.counts, means, shocks[:, 1:]), demand)
