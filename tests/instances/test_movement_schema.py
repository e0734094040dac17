"""The keys for demand that moves, the chains' variants, and a user's own sales."""

import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tomlkit
from moving import dated_history, stocked

from ato_gym import InstanceError, load_instance
from ato_gym.instances.loading import edited, with_split
from ato_gym.instances.names import CHAINS
from ato_gym.model.options import Option

DRIFT = {"persistence": 0.9, "std": 0.5}
SALES = dated_history()["sales"]


@pytest.mark.parametrize("variant", ["", "priced=true,", "hard=true,"])
def test_a_chain_s_variants_change_only_its_demand(variant):
    plain, drifting, grocer = (
        load_instance(f"chain-10:{variant}{more}") for more in ("", "drift=true", "history=grocery")
    )
    assert edited(drifting, {"demand.drift": None}).fingerprint == plain.fingerprint != drifting.fingerprint
    assert (drifting.drift.persistence[0], drifting.drift.std[0], drifting.drift.common) == (0.95, 0.5, 0.3)
    assert drifting.options - plain.options == {Option.DRIFT} and grocer.options - plain.options == {Option.HISTORY}
    assert grocer.periods - grocer.history.warm_up == (40 if plain.endless else 52) and grocer.window == 16
    assert grocer.history.warm_up >= 2 * plain.longest_lead_time * plain.endless
    tested = load_instance(f"chain-10:{variant}history=grocery,split=test")
    assert with_split(grocer, "test").fingerprint == tested.fingerprint != grocer.fingerprint
    assert load_instance(with_split(grocer, "test").to_dict()) == with_split(grocer, "test")


@pytest.mark.slow
@pytest.mark.parametrize("chain", CHAINS)
@pytest.mark.parametrize("variant", ["", "priced=true,", "hard=true,"])
def test_every_chain_takes_a_drift_and_the_grocer(chain, variant):
    assert load_instance(f"{chain}:{variant}drift=true").drift
    assert load_instance(f"{chain}:{variant}history=grocery").history


def test_the_grocer_s_table_is_a_year_of_154_categories():
    history = load_instance("chain-7:history=grocery").history
    factors = history.factors
    assert factors.shape == (365, 154) and history.train_dates == 219 and factors.max() < 10
    np.testing.assert_allclose(factors[:219].mean(axis=0), 1)
    assert np.flatnonzero(~factors.any(axis=1)).tolist() == [358]  # Christmas Day


def test_the_grocer_s_script_adds_up_units_and_keeps_the_steady_categories():
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "convert_grocery.py"))
    days = pd.date_range("2017-01-01 09:00", "2018-01-01 09:00")
    lines = [(day, product, units) for day in days for product, units in ((1, 4), (2, 3), (3, 4), (4, 6))]
    lines += [(days[0], 1, 100), (days[300], 4, 60)]
    transactions = pd.DataFrame(lines, columns=["transaction_timestamp", "product_id", "quantity"])
    products = pd.DataFrame({"product_id": [1, 2, 3, 4], "product_category": ["milk", "milk", "rare", "spiky"]})
    table = json.loads(script["as_json"](script["daily_sales"](transactions, products)))
    assert table["series"] == ["milk"] and table["sales"] == [[7]] * 365


def test_columns_that_are_the_products_are_matched_by_name_and_other_tables_are_drawn_from():
    own = stocked({"history": {"series": ["x", "b", "a"], "sales": SALES[:, [1, 1, 0]]}}).history
    assert own.is_by_product and np.allclose(own.factors, SALES / [30.5, 7])
    late = np.arange(100) >= 60
    pool = stocked({"history": {"series": ["x", "y", "z"], "sales": np.c_[SALES, late]}}).history
    assert not pool.is_by_product and np.allclose(pool.factors, own.factors)


def test_a_sales_file_is_found_beside_the_instance_and_its_values_go_into_the_mapping(tmp_path):
    weeks = pd.date_range("2022-01-03", periods=51, freq="7D")
    rows = [(f"{day:%Y-%m-%d}", name, 3.0, 10 + k) for k, day in enumerate(weeks) for name in "ab" if k != 20]
    rows[10] = (*rows[10][:3], -4)
    del rows[7]
    pd.DataFrame(rows, columns=["week", "product", "price", "units"]).to_csv(tmp_path / "sales.csv", index=False)
    content = stocked({}).to_dict()
    content["demand"]["history"] = {"source": "sales.csv"}
    (tmp_path / "shop.toml").write_text(tomlkit.dumps(content))
    with pytest.warns(UserWarning) as caught:
        instance = load_instance(tmp_path / "shop.toml")
    said = " ".join(str(warning.message) for warning in caught)
    assert "leaves out: 1" in said and "last before: 1" in said and "net returns" in said
    (tmp_path / "sales.csv").unlink()
    table = instance.to_dict()["demand"]["history"]
    assert table["sales"][2:7] == [[12, 12], [13, 12], [14, 14], [0, 15], [16, 16]] and len(table["sales"]) == 50
    assert load_instance(json.loads(json.dumps(instance.to_dict()))) == instance


def test_the_longest_episode_that_a_short_history_s_error_offers_is_accepted():
    with pytest.raises(InstanceError, match=r"too short.* 60 train dates.* 40 test dates; lower periods to 43"):
        stocked({"history": dated_history(warm_up=3)}, periods=44)
    assert stocked({"history": dated_history(warm_up=3)}, periods=43).periods == 43


@pytest.mark.parametrize(
    ("demand", "others", "message"),
    [
        ({"drift": DRIFT | {"persistence": [0.5, 1.2]}}, {}, "persistence of 'b' is 1.2"),
        ({"drift": DRIFT | {"std": -1}}, {}, "std of 'a' is -1"),
        ({"drift": DRIFT | {"common": 2}}, {}, "common is 2"),
        ({"drift": {"std": 1}}, {}, "persistence is missing"),
        ({"window": 4}, {}, "window is for demand that moves"),
        ({"drift": DRIFT, "window": 0}, {}, "window must be a whole number"),
        ({}, {"initial": {"past_sales": 1}}, "past_sales is for demand that moves"),
        ({"drift": DRIFT}, {"initial": {"past_sales": [[1, 1]] * 3}}, "16 rows of 2"),
        ({"drift": DRIFT}, {"initial": {"past_prices": 1}}, "needs initial.past_sales"),
        ({"drift": DRIFT}, {"initial": {"past_sales": 1, "past_stockouts": 2}}, r"must be 1 \(sold out\) or 0"),
        ({"drift": DRIFT, "history": dated_history()}, {}, "remove it or demand.drift"),
        ({"additive": {"distribution": "normal", "std": 1}, "history": dated_history()}, {}, "or demand.additive"),
        ({"history": dated_history()}, {"initial": {"past_sales": 1}}, "the past of its own date"),
        ({"history": {"source": "grocer"}}, {}, "did you mean 'grocery'"),
        ({"history": {"source": 3}}, {}, "or the path of a file"),
        ({"history": {"source": "grocery", "per": "week"}}, {}, "per is for a source that is a sales file"),
        ({"history": {}}, {}, "source is missing"),
        ({"history": dated_history(source="grocery")}, {}, "keep one"),
        ({"history": dated_history(split="tests")}, {}, "did you mean 'test'"),
        ({"history": dated_history(warm_up=2)}, {"endless": False}, "warm_up is for an endless instance"),
        ({"history": dated_history(20)}, {}, "lower periods and demand.window"),
        ({"history": dated_history(series=["a", "bb"])}, {}, "not of 'b'; did you mean 'bb'"),
        ({"history": dated_history(sales=SALES - 2)}, {}, "sales of 'a' in period 0 is -1"),
        ({"history": dated_history(sales=SALES * [1, np.nan])}, {}, r"sales\[0, 1\] is nan"),
        ({"history": dated_history(sales=SALES * [1, 0])}, {}, "'b' sold nothing on the train dates"),
    ],
)
def test_what_cannot_move_is_refused_by_name(demand, others, message):
    with pytest.raises(InstanceError, match=message):
        stocked(demand, **others)


@pytest.mark.parametrize(
    ("variant", "message"),
    [("drift=true,history=grocery", "choose one"), ("split=test", "add history"), ("history=true", "grocery")],
)
def test_a_chain_refuses_variants_that_do_not_go_together(variant, message):
    with pytest.raises(InstanceError, match=message):
        load_instance(f"chain-7:{variant}")
