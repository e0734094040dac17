"""A fit recovers a known system, and any history gives an instance that loads and stays within the data."""

import csv
import itertools
import json

import numpy as np
import pytest

from ato_gym import load_instance
from ato_gym.cli import main
from ato_gym.data.fitting import copy_sample, fit_sales
from ato_gym.data.fitting.sample import lamp_shop, simulate_sales


def fit_arrays(folder, price, sold, names="abcdef", **options):
    with open(folder / "sales.csv", "w", newline="", encoding="utf-8") as file:
        rows = [[t, names[j], price[t, j], max(sold[t, j], 0)] for t, j in np.ndindex(price.shape)]
        csv.writer(file).writerows([["week", "product", "price", "quantity"], *rows])
    return fit_sales(folder / "sales.csv", replay=False, **options)


def test_recovers_a_known_instance(tmp_path):
    sales, bom = copy_sample(tmp_path)
    sales.write_text(simulate_sales(1000, seed=1))
    fit, truth = fit_sales(sales, bom, season=52, replay=False), lamp_shop(1008)
    found = fit.instance
    np.testing.assert_allclose(found.curve.slope, truth.curve.slope, atol=0.35)  # three standard errors of the worst
    np.testing.assert_allclose(found.curve.intercept, truth.curve.intercept, rtol=0.06)
    np.testing.assert_allclose(found.curve.scale, truth.curve.scale[1000:], atol=0.015)
    np.testing.assert_allclose(found.additive.std[0], truth.additive.std[0], rtol=0.08)
    assert (found.bom == truth.bom).all() and (found.procurement_cost == truth.procurement_cost[0]).all()
    assert fit.warnings == [] and list(fit.to_dict()["assumed_costs"]) == ["holding", "shortage"]


@pytest.mark.parametrize("kind", ["not concave", "rising", "fixed", "in step", "spikes", "sparse", "exact", "short"])
def test_awkward_histories_give_sound_instances(tmp_path, kind):
    rng = np.random.default_rng(3)
    move = rng.uniform(-1, 1, (12 if kind == "short" else 60, 3))
    if kind == "fixed":
        move[:, 0] = 0
    if kind == "in step":
        move[:, 1] = move[:, 0]
    effect = {"not concave": [[10, -25, 0], [-25, 10, 0], [0, 0, 10]], "rising": -20 * np.eye(3)}
    sold = 100 - move @ np.array(effect.get(kind, 30 * np.eye(3))) + (kind != "exact") * rng.normal(0, 4, move.shape)
    sold *= {"spikes": 1 + 50 * (rng.random(move.shape) < 0.05), "sparse": rng.random(move.shape) < 0.4}.get(kind, 1)
    price, sold = [0.05, 8, 900] * (1 + 0.2 * move), sold * [1000, 1, 0.1]
    fit = fit_arrays(tmp_path, price, sold)
    instance = fit.instance
    corners = instance.price(0, list(itertools.product(*zip(instance.lower[0], instance.upper[0], strict=True))))
    assert (corners >= 0.9999 * price.min(axis=0)).all() and (corners <= 1.0001 * price.max(axis=0)).all()
    assert (instance.lower >= 0.9999 * sold.min(axis=0)).all() and (instance.upper <= 1.0001 * sold.max(axis=0)).all()
    assert (instance.upper > instance.lower)[:, 1:].all()
    assert fit.demand.constrained or kind not in ("not concave", "rising")
    expected = {"rising": "do not fall", "fixed": "never moves for 'a'", "in step": "in step"}
    expected |= {"short": "are few"}
    if kind in expected:
        assert expected[kind] in " ".join(fit.warnings)
    if kind == "sparse":
        np.testing.assert_allclose(fit.demand.level, sold.mean(axis=0), rtol=0.25)
    if kind in ("spikes", "sparse"):
        squares = (1 + fit.drift.std**2) * (fit.demand.level**2 + instance.additive.spread[0] ** 2)
        ratio = np.sqrt(squares / (sold**2).mean(axis=0))
        assert (ratio > 0.9).all() and (ratio < 1.5).all()  # Spikes that chance has clustered pass for drift too.
    if kind == "spikes":
        np.testing.assert_allclose(fit.demand.elasticity, 1.5, rtol=0.15)


def test_held_out_periods_do_not_reach_their_prediction(tmp_path):
    price = np.random.default_rng(0).uniform(8, 12, (50, 1))
    sold = 300 - 20 * price
    sold[-10:] *= 2
    assert fit_arrays(tmp_path, price, sold).to_dict()["held_out"]["error"] == pytest.approx(0.5, abs=1e-4)


def test_any_name_stays_text(tmp_path):
    names = ['"x"\nperiods = 1 # \\', "=1+1", r"$\frac$ a.b", "\x1b[31m\x7f茶"]
    price = np.random.default_rng(0).uniform(8, 12, (20, 4))
    fit = fit_arrays(tmp_path, price, np.round(300 - 20 * price[:, ::-1]), names, name="a\nb")
    assert set(fit.instance.products) == {name.replace("\n", " ") for name in names}
    assert fit.instance.periods == 8 and fit.warnings
    assert "\x1b" not in str(fit) and fit.to_png().startswith(b"\x89PNG")


def test_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["fit", "--sample", "."]) == 0
    (tmp_path / "costs.csv").write_text("product,holding cost,lead time,on hand\nTwin lamp,0.7,2,90\n")
    capsys.readouterr()
    command = ["fit", "simulated-sales.csv", "--bom", "costs.csv", "--out", "shop.toml", "--json"]
    assert main(command) == 0
    data, instance = json.loads(capsys.readouterr().out), load_instance("shop.toml")
    assert data["planned_periods"][0] == "2025-12-29" and (tmp_path / data["plot"]).exists()
    assert any("--season" in warning for warning in data["warnings"])
    assert instance.periods == 10 and instance.lead_time.tolist() == [0, 0, 2] and instance.initial_inventory[2] == 90
    assert instance.holding_cost[0].tolist() == [0.27, 0.39, 0.7]
    assert (tmp_path / "shop.toml").read_text().count("# ASSUMED") == 3 + 2 + 3
    assert main(command) == 2 and "--overwrite" in capsys.readouterr().err
