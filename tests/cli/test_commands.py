import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ato_gym
from ato_gym.instances.catalog import BUILT_INS
from support import reference_answers, reference_path, small_mapping


def test_help_loads_no_heavy_library():
    code = (
        "import sys; from ato_gym.cli import build_parser; build_parser().format_help();"
        "print({'numba', 'cvxpy', 'torch', 'scipy', 'matplotlib', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize("name", ["instances", "solve", "decide", "train", "benchmark", "study", "leaderboard", "fit"])
def test_help_has_examples(ato, name):
    assert f"examples:\n  ato-gym {name}" in ato(name, "--help")


def test_every_listed_instance_prints_as_a_file_that_loads_as_itself(ato):
    assert [row["name"] for row in ato("instances", "--json")["instances"]] == list(BUILT_INS)
    for name in BUILT_INS:
        Path("mine.toml").write_text(ato("instances", name))
        assert ato_gym.load_instance("mine.toml") == ato_gym.load_instance(name)


def test_solve_matches_the_reference(ato):
    path, answers = reference_path("w-falling"), reference_answers("w-falling")
    solved = ato("solve", path, "--json")
    for key in ("base_stock", "list_demand", "upper_bound"):
        np.testing.assert_allclose(solved[key], answers[key], rtol=1e-3)
    assert solved["bound_kind"] == "relaxation" and np.shape(solved["list_price"]) == (3, 2)
    assert ato("solve", path, "--method", "exact", "--json")["optimal_profit"] == pytest.approx(3137.4047, rel=1e-4)
    tight = ato("solve", path, "--method", "sddp", "--out", "cuts.npz", "--json")
    assert tight["bound_kind"] == "sddp" and tight["upper_bound"] == pytest.approx(3137.4047, rel=1e-3)
    report = ato("benchmark", path, "--policy", "heuristic", "--policy", "cuts.npz", "--json")
    heuristic = report["policies"][0]
    assert heuristic["gap"] == pytest.approx(1 - 3041.7234 / 3509.216, abs=2 * heuristic["gap_ci95"])
    assert heuristic["optimality_gap"] == pytest.approx(1 - 3041.7234 / 3137.4047, abs=2 * heuristic["gap_ci95"])


def test_decide_orders_up_to_the_base_stock_plus_the_backlog(ato):
    options = ["--period", 1, "--inventory", "1,2,3", "--backlog", "4,0", "--json"]
    decided = ato("decide", reference_path("w-rising"), *options)
    np.testing.assert_allclose(decided["order_up_to"], [38.0107, 34.4993, 72.51], rtol=1e-4)
    np.testing.assert_allclose(decided["order"], [37.0107, 32.4993, 69.51], rtol=1e-4)
    demand = 1.2 * (np.array([61.4, 85.9]) - np.array([[0.96, -0.05], [-0.02, 1.19]]) @ decided["price"])
    np.testing.assert_allclose([decided["expected_demand"], demand], [[24.4107, 32.0993]] * 2, rtol=1e-4)


def test_lead_times_reach_decide_and_benchmark(ato):
    Path("late.json").write_text(json.dumps(small_mapping({"supply": {"lead_time": [0, 1, 2]}})))
    empty = ato("decide", "late.json", "--json")
    for flags in (["--pipeline", "0,5,7", "--pipeline", "0,0,2"], ["--pipeline", "0,5,7;0,0,2"]):
        assert np.subtract(empty["order"], ato("decide", "late.json", *flags, "--json")["order"]) == pytest.approx(
            [0, 5, 9]
        )
    assert "cannot be" in ato("decide", "late.json", "--pipeline", "3,0,0", status=2)
    report = ato("benchmark", "late.json", "--episodes", 100, "--json")
    assert report["bound_kind"] == "sddp" and "own extension" in report["policies"][0]["note"]


def test_an_infinite_bound_is_null_with_its_reason(ato):
    Path("slow.toml").write_text(reference_path("w-patient").read_text().replace("discount = 1.0", "discount = 0.98"))
    report = ato("benchmark", "slow.toml", "--episodes", 100, "--json")
    assert report["upper_bound"] is None and report["policies"][0]["gap"] is None and "p1" in report["reason"]
    assert "infinite" in ato("solve", "slow.toml")


def test_the_table_says_where_each_agent_came_from(ato):
    ato("train", "paper-hard", "--agent", "hdpo", "--steps", 2000, "--out", "mine")
    options = ["--policy", "mine", "--policy", "hdpo", "--train", "hdpo", "--steps", 2000, "--episodes", 100, "--json"]
    rows = {row["name"]: row for row in ato("benchmark", "paper-hard", *options)["policies"]}
    sources = {name: row["source"] for name, row in rows.items()}
    assert sources == {"mine": "saved", "hdpo (shipped)": "shipped", "hdpo": "just trained"}
    assert rows["mine"]["profit"] == rows["hdpo"]["profit"] < rows["hdpo (shipped)"]["profit"]
    ato("train", "paper-hard", "--agent", "hdpo", "--observation", "state", "--steps", 2000, "--out", "flat")
    assert "another shape" in ato("benchmark", "w-model", "--policy", "flat", status=2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve papr", "did you mean 'paper'"),
        ("solve paper --method exact", "sddp"),
        ("solve paper --time-limit 3", "--method sddp"),
        ("solve paper --method sddp --time-limit -3", "positive"),
        ("instances nothing", "no built-in"),
        ("decide paper --inventory 1,2", "5 numbers"),
        ("decide paper --inventory 1,x", "list of numbers"),
        ("decide w-model --backlog 1,nan", "'pro'"),
        ("decide paper --period 10", "from 0 to 9"),
        ("decide paper --pipeline 1,2,3,4,5", "no lead times"),
        ("decide w-model --policy ppo", "train one"),
        ("benchmark paper --policy heuristik", "did you mean 'heuristic'"),
        ("benchmark paper --policy .", "not a saved agent"),
        ("benchmark paper --episodes 1", "--episodes"),
        ("benchmark paper --seed -1", "--seed"),
        ("benchmark paper --steps 5", "--train"),
        ("train paper", "--out"),
        ("train paper --out x --agent a2c", "unknown agent"),
        ("train paper --out x --resume", "no checkpoint"),
        ("leaderboard --agent ppo", "--out"),
        ("leaderboard --out x --instance w-model", "suite"),
    ],
)
def test_bad_input_is_one_line_that_names_the_cause(ato, line, message):
    assert message in ato(*line.split(), status=2)


def test_ctrl_c_in_compiled_code_is_no_traceback(ato, monkeypatch):
    def compiled(args):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    monkeypatch.setattr("ato_gym.cli.instances.run", compiled)
    assert "Ctrl-C" in ato("instances", status=130)
