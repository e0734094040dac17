"""`benchmark` on histories, families of markets and endless instances."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from ato_gym import benchmark
from ato_gym.evaluation.backtest import backtest
from support import reference_path, small_mapping

SALES = "week,product,price,quantity\n1,basic,50,23\n1,pro,60,15\n2,basic,45,24\n2,pro,55,26\n"


def test_a_history_is_played_as_the_library_plays_its_arrays(ato):
    Path("small.json").write_text(json.dumps(small_mapping()))
    Path("sales.csv").write_text(SALES)
    result = ato("benchmark", "small.json", "--history", "sales.csv", "--out", "out", "--json")
    assert result == backtest("small.json", [[50, 60], [45, 55]], [[23, 15], [24, 26]]).to_dict()
    assert "Backtest of small" in Path("out/report.html").read_text(encoding="utf-8")
    assert "--episodes" in ato("benchmark", "small.json", "--history", "sales.csv", "--episodes", 9, status=2)


def test_a_family_is_scored_on_other_ranges_with_the_market_hidden(ato):
    Path("family.json").write_text(json.dumps(small_mapping({"vary.level": [0.99, 1.01]})))
    flags = ["--policy", "estimating", "--market", "hidden", "--vary", "level=0.9,1.1", "--episodes", 50, "--json"]
    wider = benchmark(small_mapping({"vary.level": [0.9, 1.1]}), ["estimating"], 50, market="hidden")
    assert ato("benchmark", "family.json", *flags) == wider.to_dict()


def test_an_endless_instance_takes_fewer_episodes_and_a_warm_up(ato):
    result = ato("benchmark", reference_path("whole-units/lost-sales"), "--policy", "dp", "--warm-up", 50, "--json")
    assert (result["episodes"], result["warm_up"]) == (4_000, 50)
    assert result["policies"][0]["profit"] == pytest.approx(-4.395295, abs=1.5 * result["policies"][0]["ci95"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--market hidden --train ppo", "no market to hide"),
        ("--warm-up 2", "endless"),
        ("--vary level=1", "level=0.6,1.5"),
        ("--vary levl=1,2", "did you mean"),
    ],
)
def test_flags_that_do_not_fit_are_refused(ato, flags, message):
    assert message in ato("benchmark", "w-model", *flags.split(), status=2)


def test_a_second_run_gives_the_same_and_imports_no_solver(tmp_path):
    program = "import sys; from ato_gym.cli import main; main(sys.argv[1:]); print(*sys.modules, file=sys.stderr)"
    command = [sys.executable, "-c", program, "benchmark", "paper-hard", "--episodes", "500", "--json"]
    first, second = (subprocess.run(command, capture_output=True, text=True, check=True) for _ in range(2))
    assert json.loads(first.stdout) == json.loads(second.stdout)
    assert not {"scipy.stats", "cvxpy", "highspy", "matplotlib", "torch"} & set(second.stderr.split())


def test_a_repeated_flag_drops_no_file_or_range_and_a_later_number_wins(ato):
    assert "both 'a.csv' and 'b.csv'" in ato("benchmark", "paper", "--history", "a.csv", "--history", "b.csv", status=2)
    assert "twice" in ato("benchmark", "markets", "--vary", "level=0.9,1", "--vary", "level=1,1.1", status=2)
    arguments = ("--policy", "heuristic", "--episodes", 50, "--seed", 1, "--seed", 2, "--json")
    assert ato("benchmark", "w-model", *arguments)["seed"] == 2
