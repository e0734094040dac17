"""`decide` prints what the environment would do, from a state given as people have it."""

import csv
import json
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

from ato_gym import load_instance
from ato_gym.model.types import Decision
from support import mixed_instance, small_mapping


def play(monkeypatch, decision):
    """Make the policy one that always answers `decision`. Returns the list of the states that it is asked about."""
    states = []
    policy = SimpleNamespace(decide=lambda state: states.append(state) or decision)
    monkeypatch.setattr("ato_gym.cli.policies.find_player", lambda *_: policy)
    return states


@pytest.mark.parametrize("seed", range(12))
def test_the_answer_is_what_the_environment_does_with_the_decision(ato, monkeypatch, seed):
    instance, rng = mixed_instance(seed), np.random.default_rng(seed)
    env = gym.make("ato_gym:ATO-v0", instance=instance, units="natural")
    wish = Decision(
        rng.uniform(0, env.action_space["order_up_to"].high.clip(max=30)), instance.upper[1] * rng.uniform(0.5, 1.1)
    )
    play(monkeypatch, wish)
    Path("mixed.json").write_text(json.dumps(instance.to_dict()))
    stock = rng.integers(0, 9, len(instance.components))
    answer = ato("decide", "mixed.json", "--period", 1, "--inventory", ",".join(map(str, stock)), "--json")

    empty = {"backlog": 0 * instance.initial_backlog, "pipeline": 0 * instance.initial_pipeline}
    env.reset(seed=0, options={"period": 1, "inventory": stock, **empty})
    info = env.step({key: getattr(wish, key) for key in env.action_space})[-1]
    np.testing.assert_allclose(answer["order"], info["order"], atol=1e-9)
    np.testing.assert_allclose(answer["price"], info["price"], atol=1e-9)


def test_an_endless_instance_has_every_period(ato):
    state = "decide", "lost-sales:lead_time=2", "--inventory", 3, "--pipeline", 4
    late = ato(*state, "--period", 5000, "--json")
    assert late["period"] == 5000 and late["order"] == ato(*state, "--period", 1, "--json")["order"]
    assert "backlog" not in ato(*state) and "backlog must be 0" in ato(*state, "--backlog", 1, status=2)
    assert "whole units" in ato("decide", "lost-sales", "--inventory", 2.5, status=2)


BY_POSITION = "--period", 4, "--inventory", "5,0,10", "--backlog", "0,3", "--pipeline", "0,30,60;0,0,70", "--json"


def test_the_state_by_name_and_from_a_spreadsheet(ato):
    instance, expected = load_instance("lead-time"), ato("decide", "lead-time", *BY_POSITION)
    (a, b, c), product = instance.components, instance.products[1]
    named = "--inventory", f"{c.upper()}=10, {a} = 5", "--backlog", f"{product}=3", "--pipeline", f"{c}=60,{b}=30"
    assert ato("decide", "lead-time", "--period", 4, *named, "--pipeline", f"{c}=70", "--json") == expected

    rows = ["Stock take", "Part;Qty On Hand;In transit;Arrives in;Backorders;Bin", f"{c};10;60;0;;A1", f"{c};;70,0;1;;"]
    Path("stock.csv").write_text("\n".join([*rows, f"{a};5;;;;", f"{b};0;30;;;", f"{product};;;;3;", "glue;4;;;;"]))
    assert ato("decide", "lead-time", "--period", 4, "--stock", "stock.csv", "--json") == expected


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--inventory bord=2", "did you mean 'board'"),
        ("--inventory board=2,Board=3", "twice"),
        ("--inventory board=2 --inventory board=3", "twice"),
        ("--inventory 1,2,3 --inventory board=3", "twice"),
        ("--stock stock.csv --stock ./stock.csv", "twice"),
        ("--inventory board=2,7", "list of numbers"),
        ("--inventory board=2 --stock stock.csv", "both --inventory and stock.csv"),
        ("--stock stock.csv --out stock.csv --overwrite", "would replace"),
        ("--out stock.csv", "--overwrite"),
        ("--level 1,1", "no [vary]"),
    ],
)
def test_bad_flags(ato, flags, message):
    Path("stock.csv").write_text("item,on hand\ncase,1\nshell,2\nboard,3\n")
    assert message in ato("decide", "w-model", *flags.split(), status=2)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("bord,3,", "no stock for the component 'board'; did you mean 'bord'"),
        ("board,n/a,", "no stock for the component 'board'"),
        ("board,-3,", "negative"),
        ("board,3, / board,3,", "second figure"),
        ("board,3,9", "no time of arrival"),
        ("board,3, / pro,4,", "no component"),
    ],
)
def test_bad_stock_files(ato, rows, message):
    Path("stock.csv").write_text(f"item,on hand,on order / case,1, / shell,2, / {rows}".replace(" / ", "\n"))
    assert message in ato("decide", "lead-time", "--stock", "stock.csv", status=2)


ON_HAND = "item,bin,qty / case,A1,5 / shell,A2,0 / board,A3,4 / board,B7,6"
OPEN_ORDERS = "PO,item,qty,arrives in,status / 7,shell,30,0,Open / 8,board,60,0,Open / 9,board,70,1,Open"


def save(**files):
    for name, text in files.items():
        Path(f"{name}.csv").write_text(text.replace(" / ", "\n"))


@pytest.mark.parametrize(
    ("orders", "flags"),
    [
        (OPEN_ORDERS, "--stock a.csv --stock b.csv"),
        (OPEN_ORDERS, "--stock b.csv --stock a.csv"),
        (OPEN_ORDERS, "--inventory case=5 --inventory board=10 --stock b.csv"),
        (f"{OPEN_ORDERS} / 5,board,400,0,Closed", "--stock a.csv --orders b.csv --where status!=Closed"),
        ("item,qty,open qty,arrives in / shell,99,30,0 / board,60,60,0 / board,99,70,1", "--stock a.csv --stock b.csv"),
    ],
)
def test_stock_by_bin_and_open_orders_are_read_together(ato, orders, flags):
    save(a=ON_HAND, b=orders)
    answer = ato("decide", "lead-time", "--period", 4, "--backlog", "0,3", *flags.split(), "--json")
    assert answer == ato("decide", "lead-time", *BY_POSITION)


@pytest.mark.parametrize(
    ("stock", "orders", "message"),
    [
        (ON_HAND, "item,qty / board,60", "may be stock or open orders"),
        (ON_HAND, "item,qty,arrives in,status / board,60,0,Closed", "may have come already"),
        (ON_HAND, "item,qty,arrives in,received date / board,60,0, / board,9,0,2024-01-05", "row 3.*may have come"),
        (ON_HAND, "customer,item,qty,arrives in / Ann,board,60,0", "customers' orders"),
        (ON_HAND, "item,qty,arrives in,MOQ / board,60,0,50", "'MOQ'"),
        ("item,on hand,on order / case,1, / shell,1, / board,1,130", OPEN_ORDERS, "both .* give 'on order'"),
        ("item,date,stock / case,May,1 / shell,May,1 / board,May,1 / board,June,2", OPEN_ORDERS, "another count"),
        ("item,qty,arrives in / shell,5,0", OPEN_ORDERS, "no stock on hand"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(did not use the column|are added up)")
def test_stock_and_orders_that_could_be_miscounted_are_refused(ato, stock, orders, message):
    save(a=stock, b=orders)
    assert re.search(message, ato("decide", "lead-time", "--stock", "a.csv", "--stock", "b.csv", status=2))


@pytest.fixture
def shop(ato):
    """Fitted to weekly sales to 2024-10-07. The best price of "=tea" is inside those seen, and that of 茶 above."""
    days, prices = np.datetime64("2024-01-08") + 7 * np.arange(40), np.resize([8, 9, 10, 11, 12], 40)
    rows = [
        f"{day},=tea,{price},{300 - 20 * price + k % 3}"
        for k, (day, price) in enumerate(zip(days, prices, strict=True))
    ]
    rows += [f"{day},茶,{price},{300 - 5 * price}" for day, price in zip(days, prices[::-1], strict=True)]
    Path("sales.csv").write_text("\n".join(["week,product,price,quantity", *rows]), encoding="utf-8")
    Path("parts.csv").write_text("product,cost,lead time (days)\n茶,5,21\n", encoding="utf-8")
    ato("fit", "sales.csv", "--bom", "parts.csv", "--no-cross-prices", "--no-plot", "--no-replay", "--out", "shop.toml")
    return Path("shop.toml")


def test_the_answer_as_csv_says_what_it_rests_on(ato, shop):
    answer = ato("decide", shop, "--out", "answer.csv", "--json")
    with open("answer.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["kind"], row["name"]) for row in rows[1:3]] == [("component", "茶"), ("product", "'=tea")]
    np.testing.assert_allclose([float(row["order"]) for row in rows[:2]], answer["order"], atol=1e-6)
    np.testing.assert_allclose([float(row["price"]) for row in rows[2:]], [10.5, 12], atol=0.05)
    assert "assumed procurement" in rows[2]["note"] and "edge" not in rows[2]["note"]
    assert "top edge of what the history supports (it has seen 8 to 12)" in rows[3]["note"]
    assert "assumed" not in rows[3]["note"] and "assumed holding and shortage" in answer["notes"][-1]

    shop.write_text(shop.read_text("utf-8").replace('"=tea" = 6 ', '"=tea" = 5.5 ', 1), "utf-8")
    assert "assumed procurement" not in ato("decide", shop)


@pytest.mark.parametrize("due", [("Due date", "2024-10-10", "2024-10-22"), ("Arrives in (days)", "0", "8")])
def test_orders_may_be_due_on_dates(ato, shop, monkeypatch, due):
    seen = play(monkeypatch, Decision(np.zeros(2), np.zeros(2)))
    Path("stock.csv").write_text("item,on hand,on order,{}\n=tea,1,,\n茶,2,30,{}\n茶,,40,{}\n".format(*due), "utf-8")
    ato("decide", shop, "--stock", "stock.csv")
    assert seen[0].pipeline[0, :, 1].tolist() == [30, 0, 40]


@pytest.fixture
def late(ato):
    """Shells take 2 periods, from a supplier who fails. Boards take 1 to 3, in batches of 25 and at least 50."""
    supply = {"lead_time": [0, 2, {"values": [1, 3], "probabilities": [0.5, 0.5]}], "batch": [1, 1, 25]}
    supply |= {"minimum_order": [0, 0, 50], "failure": [0, 0.1, 0], "recovery": 0.5}
    Path("late.json").write_text(json.dumps(small_mapping({"periods": 8, "supply": supply})))
    return "decide", "late.json", "--period", 3


@pytest.mark.parametrize(("wish", "order"), [(20, 0), (30, 50), (65, 75)])
def test_orders_by_age_a_supplier_who_is_down_and_order_sizes(ato, late, monkeypatch, wish, order):
    seen = play(monkeypatch, Decision(np.array([9, 40, 12 + wish]), np.full(2, 20)))
    answer = ato(*late, "--ordered", "shell=4,board=5", "--ordered", "board=7", "--supplier-up", "shell=0", "--json")
    assert seen[0].pipeline[0].tolist() == [[0, 0, 0], [0, 4, 7], [0, 0, 5]] and answer["order"] == [9, 0, order]
    assert "'shell', whose supplier is down" in " ".join(answer["notes"])
    Path("stock.csv").write_text(
        "item,on hand,on order,age,supplier up\ncase,0\nshell,0,4,1,no\nboard,0,5,1\nboard,,7,2"
    )
    assert ato(*late, "--stock", "stock.csv", "--json") == answer
    assert (seen[1].pipeline == seen[0].pipeline).all()


@pytest.mark.parametrize("policy", ["heuristic", "service-level", "generalist"])
def test_policies_order_less_when_more_is_on_its_way(ato, late, policy):
    empty, full = (ato(*late, "--policy", policy, "--ordered", f"board={n}", "--json")["order"][2] for n in (0, 900))
    assert empty >= 50 and empty % 25 == 0 and full == 0


def test_what_cannot_be_known_of_open_orders_is_refused(ato, late):
    assert "by age, with --ordered" in ato(*late, "--pipeline", "board=5", status=2)
    assert "none of age 3 is open" in ato(*late, "--ordered", "0,0,0;0,0,0;0,4,0", status=2)
    Path("stock.csv").write_text("item,on hand,on order,arrives in\ncase,0\nshell,0\nboard,0,5,1")
    assert "random lead time, so its age counts" in ato(*late, "--stock", "stock.csv", status=2)
    assert "no disruptions" in ato("decide", "w-model", "--supplier-up", "shell=0", status=2)


def test_an_order_date_gives_the_age(ato, shop, monkeypatch):
    seen = play(monkeypatch, Decision(np.zeros(2), np.zeros(2)))  # Period 0 starts on 2024-10-14.
    rows = ["item,on hand,on order,order date", "=tea,1", "茶,2,30,2024-09-30", "茶,,4,2024-10-06", "茶,,50,2024-10-07"]
    Path("stock.csv").write_text("\n".join(rows), "utf-8")
    ato("decide", shop, "--stock", "stock.csv")
    assert seen[0].pipeline[0, :, 1].tolist() == [0, 34, 50]


def test_a_second_run_imports_no_solver(ato):
    ato("decide", "paper")
    code = "import sys; from ato_gym.cli import main; main(['decide', 'paper']); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "price" in modules and not {"cvxpy", "highspy", "clarabel", "pandas", "torch"} & set(modules)


@pytest.fixture
def family(ato):
    content = load_instance("w-model").to_dict() | {"vary": {"level": [0.9, 1.1]}}
    content["demand"] = {key: value for key, value in content["demand"].items() if key != "scale"}
    Path("family.json").write_text(json.dumps(content))
    return "decide", "family.json", "--period", 5, "--json"


def test_a_policy_is_told_the_market_or_learns_it_from_the_past(ato, family):
    trusting, told = ato(*family), ato(*family, "--policy", "told", "--level", "pro=1.1")
    demand = np.array([100, 1.1 * 90]) - np.array([1.6, 1.2]) * told["price"]
    np.testing.assert_allclose(told["demand_in_market"], demand)
    assert told["order"][1] > trusting["order"][1] + 1
    past = ["--last-price", "{},{}".format(*told["price"]), "--last-sales", "{},{}".format(*demand)]
    misses = [abs(ato(*family, "--policy", "estimating", *past * n)["order"][1] - told["order"][1]) for n in (0, 1, 5)]
    assert misses[0] > misses[1] > misses[2]
    assert "--policy told" in ato(*family, "--level", "1,1.1", status=2)
    assert "equally often" in ato(*family, *past[:2], status=2)


@pytest.mark.parametrize("policy", ["dp", "base-stock", "best"])
def test_solved_policies_reach_the_newsvendors_level(ato, policy):
    """Poisson demand of 5, and a shortage that costs 9 times a leftover: the 90th percentile is 8."""
    assert ato("decide", "lost-sales:lead_time=0,penalty=9", "--inventory", 3, "--policy", policy, "--json")[
        "order"
    ] == [5]
