"""The table of methods as the commands read it, with a user's own policies and learners in it."""

import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from ato_gym.agents.saved import SHIPPED
from ato_gym.baselines import (
    DecouplingHeuristic,
    NoSafetyStockPolicy,
    Option,
    register_learner,
    register_policy,
    registry,
    solve_dp,
)
from ato_gym.baselines.methods import BUILT_IN
from support import small_mapping

QUICK = ("--episodes", 50, "--json")


@pytest.fixture(autouse=True)
def nothing_stays_registered(monkeypatch):
    monkeypatch.setattr(registry, "_REGISTERED", {})


def by_name(rows, key="name"):
    return {row[key]: row for row in rows}


def test_what_is_listed_is_what_the_commands_do(ato):
    listed = by_name(ato("methods", "w-model", "--json")["methods"])
    played = by_name(ato("benchmark", "w-model", *QUICK)["policies"])
    assert list(played) == [
        name for name, row in listed.items() if (row["kind"], row["status"]) == ("policy", "default")
    ]
    assert listed["dp"]["reason"] == "it lacks whole units"
    assert listed["dp"]["reason"] in ato("benchmark", "w-model", "--policy", "dp", status=2)


def test_the_markdown_table_has_a_row_for_each_method(ato):
    register_policy("mine", DecouplingHeuristic, [Option.PRICING], "this | that")
    rows = [line.split(" | ") for line in ato("methods", "--markdown").splitlines()[2:]]
    assert [row[0] for row in rows] == [f"| `{name}`" for name in (*BUILT_IN, "mine")]
    assert rows[-1][1:] == ["policy", r"this \| that", "supports pricing |"]


def test_an_installed_policy_works_wherever_ours_do(ato, monkeypatch):
    Path("plug-1.dist-info").mkdir()
    Path("plug-1.dist-info/METADATA").write_text("Name: plug\nVersion: 1\n")
    Path("plug-1.dist-info/entry_points.txt").write_text("[ato_gym.methods]\nplug = plug\n")
    Path("plug.py").write_text(
        "from ato_gym.baselines import DecouplingHeuristic, Option, register_policy\n"
        "register_policy('plugged', DecouplingHeuristic, [Option.PRICING], default=True)\n"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    registry._load_plugins.cache_clear()
    rows = by_name(ato("benchmark", "w-model", *QUICK)["policies"])
    del sys.modules["plug"]
    assert rows["plugged"]["source"] == "yours" and rows["plugged"]["profit"] == rows["heuristic"]["profit"]
    decided = (ato("decide", "w-model", "--policy", name, "--json")["order"] for name in ("plugged", "heuristic"))
    assert next(decided) == next(decided)
    board = ato("leaderboard", "--agent", "plugged", "--instance", "paper-hard", "--out", "board", "--json")
    ranked = by_name(board["rows"], "agent")
    assert ranked["plugged"]["profit"] == pytest.approx(ranked["heuristic"]["profit"], rel=1e-5)
    assert "it has lead times" in ato("benchmark", "lead-time", "--policy", "plugged", status=2)


def test_a_user_s_policy_with_our_name_is_played_and_ours_stays_the_reference(ato):
    register_policy("heuristic", NoSafetyStockPolicy, [Option.PRICING])
    [row] = ato("benchmark", "w-model", "--policy", "heuristic", *QUICK)["policies"]
    assert row["source"] == "yours" and row["vs_heuristic"] < -100
    board = ato("leaderboard", "--agent", "heuristic", "--instance", "paper-hard", "--out", "board", "--json")
    ranked = by_name(board["rows"], "agent")
    assert ranked["heuristic"]["vs_heuristic"] < -100 and ranked["heuristic (published)"]["vs_heuristic"] == 0


def test_a_user_s_learner_with_our_name_is_trained_and_the_shipped_agent_steps_aside(ato):
    given = []
    register_learner("ppo", lambda instance, seed: given.append(seed) or DecouplingHeuristic(instance), Option)
    rows = by_name(ato("benchmark", "paper-hard", "--train", "ppo", "--seed", 4, *QUICK)["policies"])
    assert rows["ppo"]["vs_heuristic"] == 0 and rows["ppo (shipped)"]["source"] == "shipped"
    assert "ppo" not in by_name(ato("benchmark", "paper-hard", *QUICK)["policies"])
    ato("leaderboard", "--agent", "ppo", "--instance", "paper-hard", "--seeds", 2, "--out", "board")
    assert given == [4, 0, 1]


def test_a_user_s_folder_with_our_name_is_what_is_played(ato):
    shutil.copytree(SHIPPED / "v3" / "paper-hard" / "hdpo", "heuristic")
    [row] = ato("benchmark", "paper-hard", "--policy", "heuristic", *QUICK)["policies"]
    assert row["source"] == "saved" and row["vs_heuristic"] > 30


def test_best_takes_a_registered_policy_that_beats_ours(ato, monkeypatch):
    demand = {"model": "fixed", "mean": [2, 1], "price": 60, "unmet": "lost", "counts": {"distribution": "poisson"}}
    Path("few.json").write_text(json.dumps(small_mapping({"demand": demand})))
    optimum = solve_dp("few.json")
    register_policy("mine", lambda instance: optimum, Option, default=True)
    for name, method in BUILT_IN.items():  # as if the system were too large for all but a poor rule
        if name not in ("service-level", "best"):
            monkeypatch.setitem(BUILT_IN, name, replace(method, seconds=lambda instance: 1e9))
    assert ato("solve", "few.json", "--method", "best", "--time-limit", 5, "--json")["policy"] == "mine"


def test_the_ticks_say_what_a_method_supports_and_needs(ato):
    register_policy("a|b", DecouplingHeuristic, [Option.LEAD_TIMES])
    header, _, *lines = ato("methods", "--ticks").split("\n\n")[0].replace(r"\|", "/").splitlines()
    ticks = {line.split("|")[1]: dict(zip(header.split("|"), line.split("|"), strict=True)) for line in lines}
    assert [option for option in ticks if ticks[option]["a/b"]] == ["lead times"] and "heuristic" not in header
    assert (ticks["whole units"]["dp"], ticks["whole units"]["sddp"], ticks["pricing"]["sddp"]) == ("needs", "", "✓†")
    assert "every instance" in ato("methods", "paper", "--ticks", status=2)
