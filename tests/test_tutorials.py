"""The README and the tutorials, followed with their training cut short, and the files that describe a release."""

import re
import shlex
from pathlib import Path

import pytest
from matplotlib import pyplot

import ato_gym
from ato_gym.cli import build_parser

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def follow(page, ato, shorter):
    """Runs a page in an empty folder with the texts in `shorter` replaced. Returns its names and commands' output."""
    path, names, printed = ROOT / page, {"__name__": "__main__"}, ""
    text = path.read_text(encoding="utf-8")
    for long, short in shorter.items():
        assert text.count(long) == 1, long
        text = text.replace(long, short)
    for language, name, block in BLOCK.findall(text):
        if name:
            Path(name).write_text(block, encoding="utf-8")
        elif language == "python":
            exec(compile(block, page, "exec"), names)
        for prompt, command in re.findall(r"^(\$ )?ato-gym (.*)", block.replace("\\\n", ""), re.MULTILINE):
            arguments = shlex.split(command, comments=True)
            build_parser().parse_args(arguments)
            printed += ato(*arguments) if prompt else ""
    pyplot.close("all")
    for picture in re.findall(r"\(\.\./images/(\S+\.png)\)", text):
        assert list(Path().rglob(picture)), f"the page shows {picture} and does not make it"
    for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (path.parent / link).exists(), link
    return names, printed


def test_the_readme_trains_ppo_and_scores_it(ato, capsys):
    pytest.importorskip("stable_baselines3")
    names, _ = follow("README.md", ato, {"learn(500_000)": "learn(4_000)"})
    assert 0 < names["report"]["heuristic"].optimality_gap < names["report"]["ppo"].optimality_gap


def test_ppo_learns_and_is_scored_against_the_tight_bound(ato):
    pytest.importorskip("stable_baselines3")
    names, _ = follow("docs/tutorials/train-ppo.md", ato, {"range(12)": "range(2)"})
    report = names["report"]
    untrained = ato_gym.benchmark("paper-hard", {"zero": lambda seen: 0 * seen[:, :9]}, 2_000)["zero"].profit
    assert report["my ppo"].profit > (untrained + report["heuristic"].profit) / 2
    assert 0 < report["shipped ppo"].optimality_gap < report["heuristic"].optimality_gap < report["heuristic"].gap
    assert Path("report/report.html").is_file()


def test_random_search_gets_near_the_heuristic_on_the_leaderboard(ato):
    shorter = {"iterations=400": "iterations=100", '["paper"]': '["paper"], seeds=1'}
    names, _ = follow("docs/tutorials/your-algorithm.md", ato, shorter)
    [row] = [row for row in names["board"].rows() if row["agent"] == "random-search"]
    assert row["score"] > 0.9 and row["steps"] == 100 * 1024 * 10


def test_a_graph_network_learns_through_the_step_and_plays_another_chain(ato):
    pytest.importorskip("torch")
    names, _ = follow("docs/tutorials/graph-network.md", ato, {"maximize=True), 300": "maximize=True), 60"})
    score = {row["agent"]: row["score"] for row in names["board"].rows()}
    assert score["mine"] > score["service-level"] and names["report"]["mine"].fill_rate > 0.9


def test_the_planner_s_week_gives_the_answers_that_are_shown(ato):
    page, number = "docs/tutorials/planners-week.md", re.compile(r"\d[\d,]*(?:\.\d+)?")
    lines = follow(page, ato, {})[1].splitlines()
    blocks = BLOCK.findall((ROOT / page).read_text(encoding="utf-8"))
    shown = [line for kind, name, block in blocks if (kind, name) == ("text", "") for line in block.splitlines()]

    def figures(line):
        return [float(figure.replace(",", "")) for figure in number.findall(line)]

    assert len(shown) == 10
    for line in shown:
        alike = [other for other in lines if number.sub("", other).split() == number.sub("", line).split()]
        assert pytest.approx(figures(line), rel=0.01) in map(figures, alike), line


def test_the_citation_and_the_changelog_name_this_version():
    assert f"\nversion: {ato_gym.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert re.findall(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text(encoding="utf-8"), re.M)[0] == ato_gym.__version__
