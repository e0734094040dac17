"""Service by product, fixed order costs, and the episodes as tables."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ato_gym import benchmark, load_instance
from ato_gym._utils.intervals import half_width
from ato_gym.baselines import Bound, NoSafetyStockPolicy
from ato_gym.simulation import evaluator
from support import reference_instance


def test_the_tables_add_up_to_the_report(tmp_path):
    report = benchmark("w-lost-sales", {"=mine": "heuristic"}, 30, tight_bound=Bound(16.321, 0, True, "dp"))
    row, steps = report["=mine"], report.trajectories(30)
    amounts = steps[["demand", "assembled", "order", "profit"]].assign(orders=steps.order > 0)
    each = amounts.mul(steps.weight, axis=0).groupby([steps.item, steps.episode]).sum()
    mean, parts, products = each.groupby("item").mean(), ["case", "shell", "board"], ["basic", "pro"]
    assert row.fill_rates == pytest.approx((mean.assembled / mean.demand)[products].to_dict())
    assert row.parts["ordering"] == pytest.approx(-8 * mean.orders["board"])
    assert row.parts["procurement"] == pytest.approx(-mean.order[parts] @ [2, 4, 8])
    report.save(tmp_path, trajectories=2)
    bought = each.order.unstack().loc[parts].T @ [2, 4, 8]
    used = each.assembled.unstack().loc[products].T @ report.system.parts_cost[0]
    profits = pd.read_csv(tmp_path / "episodes.csv")["'=mine profit"]
    assert profits.to_numpy() == pytest.approx((each.profit["board"] + bought - used).to_numpy())
    assert len(pd.read_csv(tmp_path / "trajectories.csv")) == 2 * 200 * 5


def test_a_fill_rate_s_interval_is_the_spread_between_runs():
    instance = reference_instance("w-falling")
    policy = NoSafetyStockPolicy(instance)
    plays = [evaluator.MonteCarloEvaluator(instance, 50, seed).play(policy).fill_rates for seed in range(60)]
    rates, widths = np.transpose(plays)[0]  # The first product is often short.
    row = benchmark(instance, {"it": policy}, 50, 59)["it"]
    assert (row.fill_rates[instance.products[0]], row.fill_rates_ci95[instance.products[0]]) == (rates[-1], widths[-1])
    assert np.mean(widths) == pytest.approx(half_width(rates) * np.sqrt(60), rel=0.25)


def test_playing_in_small_batches_changes_nothing(monkeypatch):
    whole = benchmark("lead-time", ["heuristic"], 300).policies[0]
    monkeypatch.setattr(evaluator, "_MOST_ENTRIES", 1_000)
    pieces = benchmark("lead-time", ["heuristic"], 300).policies[0]
    for key in ("profit", "ci95", "parts", "fill_rates", "fill_rates_ci95"):
        assert getattr(pieces, key) == pytest.approx(getattr(whole, key), rel=1e-6)


def test_a_large_system_plays_fewer_episodes():
    counts = [evaluator.default_episodes(load_instance(name)) for name in ("paper", "workshop", "chain-10", "chain-34")]
    assert counts[0] == counts[1] == 10_000 > counts[2] > counts[3] >= 32


def test_a_report_that_fails_to_draw_leaves_no_file_of_the_one_before(ato, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    report = benchmark("w-model", ["heuristic"], 20)
    report.save("out", trajectories=1)
    monkeypatch.setattr("ato_gym.evaluation.export._html", interrupted)
    with pytest.raises(KeyboardInterrupt):
        report.save("out", overwrite=True)
    assert {path.name for path in Path("out").iterdir()} == {"report.json", "report.csv", "episodes.csv"}
