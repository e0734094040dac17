"""A fit finds a level that moves and keeps the noise's right tail, so that its fill rate is the history's."""

from pathlib import Path

import numpy as np
import pytest

from ato_gym import load_instance
from ato_gym.data.fitting import fit_sales

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def save(path, sold, price=None):
    columns = {"quantity": sold} if price is None else {"quantity": sold, "price": price}
    rows = [[t + 1, f"p{j:02}", *(column[t, j] for column in columns.values())] for t, j in np.ndindex(sold.shape)]
    Path(path).write_text("\n".join(",".join(map(str, row)) for row in [["week", "product", *columns], *rows]))
    return path


def factors(rng, shape, persistence, std, common):
    steps = np.sqrt(common) * rng.normal(size=(shape[0], 1)) + np.sqrt(1 - common) * rng.normal(size=shape)
    level = std * steps
    for t in range(1, len(level)):
        level[t] = persistence * level[t - 1] + np.sqrt(1 - persistence**2) * level[t]
    return np.exp(level - std**2 / 2)


@pytest.mark.parametrize("mean", [3, 200])
def test_a_known_drift_is_recovered(tmp_path, mean):
    rng = np.random.default_rng(0)
    sold = rng.poisson(mean * factors(rng, (1_200, 20), 0.8, 0.4, 0.3))
    fit = fit_sales(save(tmp_path / "s.csv", sold), replay=False)
    drift = fit.instance.drift
    assert np.median(drift.persistence) == pytest.approx(0.8, abs=0.07)
    assert drift.std.mean() == pytest.approx(0.4, rel=0.12)
    assert drift.common == pytest.approx(0.3, abs=0.15) and fit.instance.whole_units == (mean == 3)
    assert not fit.instance.whole_units or np.median(fit.instance.counts.dispersion) < 1.15
    np.testing.assert_array_equal(fit.instance.initial_state().past_sales, sold[-32:])


def test_independent_sales_get_no_drift_and_a_flag_forbids_it(tmp_path):
    rng = np.random.default_rng(1)
    assert not fit_sales(save(tmp_path / "s.csv", rng.poisson(50, (80, 20))), replay=False).instance.moves
    sold = rng.poisson(50 * factors(rng, (80, 2), 0.9, 0.5, 0))
    assert not fit_sales(save(tmp_path / "s.csv", sold), drift=False, replay=False).instance.moves


def test_drift_does_not_blur_the_effect_of_prices(tmp_path):
    rng = np.random.default_rng(2)
    price = rng.uniform(8, 12, (150, 6)).round(2)
    sold = (factors(rng, price.shape, 0.95, 0.5, 0) * (300 - 20 * price + rng.normal(0, 3, price.shape))).round()
    fit = fit_sales(save(tmp_path / "s.csv", sold, price), cross_prices=False, replay=False)
    np.testing.assert_allclose(fit.demand.elasticity, 2, rtol=0.25)


def test_the_noise_keeps_its_spikes_and_the_mean(tmp_path):
    rng = np.random.default_rng(3)
    sold = rng.poisson(100, (200, 2)) * (1 + 9 * (rng.random((200, 2)) < 0.05))
    instance = fit_sales(save(tmp_path / "s.csv", sold), replay=False).instance
    np.testing.assert_allclose(instance.lower[0], sold.mean(axis=0), rtol=0.1)
    np.testing.assert_allclose(instance.most_demand[0], sold.max(axis=0), rtol=0.05)
    np.testing.assert_allclose(instance.additive.spread[0], sold.std(axis=0), rtol=0.05)


def test_the_past_is_in_the_season_of_the_first_period(tmp_path):
    season = 1 + 0.5 * np.sin(2 * np.pi * np.arange(104) / 26)[:, None]
    sold = 100 * season * np.where(np.arange(104) < 78, 1, 1.5)[:, None]
    past = (
        fit_sales(save(tmp_path / "s.csv", sold.round(1)), season=26, replay=False).instance.initial_state().past_sales
    )
    np.testing.assert_allclose(past[:, 0], [100] * 6 + [150] * 26, rtol=0.05)


FIT = "fit", "s.csv", "--bom", "parts.csv", "--out", "s.toml", "--overwrite", "--no-plot", "--json"


def test_a_weekly_fit_and_decide_follow_a_level_that_doubles(ato):
    sold = np.random.default_rng(4).poisson(np.where(np.arange(66) < 60, 100, 200))[:, None]
    Path("parts.csv").write_text("product,lead time\np00,3\n")
    answers = {}
    for weeks in (60, 63, 66):
        save("s.csv", sold[:weeks])
        ato(*FIT, "--no-replay")
        answers[weeks] = ato("decide", "s.toml", "--inventory", 0, "--json")
    assert answers[60]["policy"] == "heuristic" and 400 < answers[60]["order"][0] < 470
    assert answers[63]["policy"] == "forecasting" and 680 < answers[63]["order"][0] < 1000
    assert 760 < answers[66]["order"][0] < 1000 and answers[66]["order"][0] % 1 == 0
    assert answers[66]["demand_in_market"] == [pytest.approx(200, rel=0.1)]
    fallen = ato("decide", "s.toml", "--period", 4, *["--last-sales", 50] * 4, "--json")
    assert fallen["order"][0] < 0.7 * answers[66]["order"][0]


def test_a_fit_starts_stocked_and_decide_does_not_count_that_stock(ato):
    save("s.csv", np.random.default_rng(5).poisson(100, (60, 1)))
    Path("parts.csv").write_text("product,lead time\np00,3\n")
    replay = ato(*FIT)["replay"]
    assert replay["periods"] == 44 and min(replay["replayed"], replay["model"]) > 0.99
    # Three weeks of 100, and 1.99 standard deviations of four weeks.
    assert load_instance("s.toml").initial_inventory[0] == pytest.approx(300 + 1.99 * 20, rel=0.04)
    answer = ato("decide", "s.toml", "--json")
    assert answer == ato("decide", "s.toml", "--inventory", 0, "--json") and "service" not in " ".join(answer["notes"])


def test_a_promise_that_the_history_breaks_is_passed_on(ato):
    sold = np.random.default_rng(6).poisson(np.where(np.arange(60) // 10 % 2, 190, 10))[:, None]
    save("s.csv", sold)
    Path("parts.csv").write_text("product,lead time\np00,3\n")
    fitted = ato(*FIT, "--no-drift")
    assert fitted["replay"]["replayed"] < fitted["replay"]["model"] - 0.03
    assert "expect worse service" in " ".join(fitted["warnings"])
    assert "Expect worse service than the model's: over the last 44 periods" in ato("decide", "s.toml")


def test_sales_without_prices_are_shown_without_a_gain_from_prices(tmp_path):
    rng = np.random.default_rng(0)
    sold, price = rng.poisson(50, (40, 2)), rng.uniform(9, 11, (40, 2)).round(2)
    fits = [fit_sales(save(tmp_path / "sales.csv", sold, prices), replay=False) for prices in (None, price)]
    assert [("gain" in str(fit), "without prices" in fit.to_toml()) for fit in fits] == [(False, False), (True, True)]
