"""The results in baselines/results/study: near independent figures, and still what the code gives."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

from ato_gym.study import EXPERIMENTS, Study, run_study
from ato_gym.study.experiment import Settings, identify
from ato_gym.study.results import file_names
from ato_gym.study.slack import split_gap

FOLDER = Path(__file__).parents[2] / "baselines" / "results" / "study"


def stored(name):
    return json.loads((FOLDER / f"{name}.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def study():
    return Study(Settings(**stored("suite")["settings"]), {name: stored(name)["rows"] for name in EXPERIMENTS})


def test_every_file_is_published():
    assert {path.name for path in FOLDER.glob("[!.]*")} == set(file_names(list(EXPERIMENTS), "png"))


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_findings_and_figures_follow_from_the_rows(study, name):
    assert [asdict(finding) for finding in study.findings(name)] == stored(name)["findings"]
    assert all(panel.has_data() and panel.get_xlabel() for panel in study.figure(name).axes)


def test_the_147_gaps_are_precise_and_near_an_independent_implementation(study):
    rows = [row for name in ("seasonality", "horizon", "costs") for row in study.rows[name]]
    assert len(rows) == 147 and all(row["gap_ci95"] <= max(0.001, 0.03 * row["gap"]) for row in rows)
    assert study.suite["mean"]["gap"] == pytest.approx(np.mean([row["gap"] for row in rows]))
    assert [entry["gap"] for entry in study.suite.values()] == pytest.approx([0.034, 0.032, 0.135], rel=0.04)
    assert all(published in str(study) for published in ("3.2", "2.8", "13.6", "did not hold"))


@pytest.mark.parametrize(
    ("name", "symbol", "percent"),
    [
        ("balance", "nu", {0.25: 4.8, 0.5: 3.6, 1: 3.0, 2: 3.6, 4: 4.8}),
        ("commonality", "share", {0: 6.9, 0.25: 6.0, 0.5: 5.0, 0.75: 4.0, 1: 2.7}),
        ("parts", "n", {1: 6.2, 2: 3.3, 3: 1.4, 5: 0.35, 8: 0.1, 11: 0.0}),
        ("size", "J", {3: 0.4, 4: 1.5, 5: 1.5, 7: 1.4, 11: 1.4}),
    ],
)
def test_figures_6_to_9_are_near_an_independent_implementation(study, name, symbol, percent):
    rows = {row[symbol]: row for row in study.rows[name] if row["lambda"] == 0.15}
    for place, gap in percent.items():  # Those figures are good to about 0.15.
        assert 100 * rows[place]["gap"] == pytest.approx(gap, abs=0.15 + 100 * rows[place]["gap_ci95"])


def test_the_slack_is_near_an_independent_implementation(study):
    rows = {row["instance"].removeprefix("paper:"): row for row in study.rows["slack"]}
    assert len(rows) == 15
    for name, slack in {"lambda=0.15,rho=0.6": 0.0297, "T=4,Delta=0.2": 0.0935, "eta=0.8,cv=2.0": 0.0710}.items():
        assert rows[name]["slack"] == pytest.approx(slack, abs=0.001 + rows[name]["slack_ci95"])
    for row in rows.values():
        assert row["loss"] + row["unresolved"] + row["slack"] == pytest.approx(row["gap"])


@pytest.mark.parametrize(("name", "index"), [("seasonality", 32), ("commonality", 7)])
def test_a_published_gap_is_reproduced(study, name, index):
    task, row = EXPERIMENTS[name].tasks(study.settings)[index], study.rows[name][index]
    assert task.function(**task.arguments)["gap"] == pytest.approx(row["gap"], abs=row["gap_ci95"] / 10)


@pytest.mark.slow
def test_a_gap_is_split():
    row = split_gap(**identify("twin:nu=1"), precision=1, seed=0, episodes=200)
    assert row["loss"] + row["unresolved"] + row["slack"] == pytest.approx(row["gap"])
    assert row["slack"] > row["slack_ci95"] and abs(row["unresolved"]) < 2 * row["unresolved_ci95"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["structure", "regions", "commonality"])
def test_an_experiment_reaches_its_published_verdicts(name):
    verdicts = [finding.verdict for finding in run_study(name).findings(name)]
    assert verdicts == [finding["verdict"] for finding in stored(name)["findings"]]
