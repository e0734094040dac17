import base64
import csv
import json
from html.parser import HTMLParser
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest

import ato_gym
from ato_gym import InputError
from ato_gym.agents import LearningCurve, shipped_agent
from ato_gym.baselines import Bound, DecouplingHeuristic
from ato_gym.evaluation.charts import Charts
from support import small_mapping

MARKUP, FORMULA, MATHEMATICS = "<script>alert(1)</script>", "=1+1", r"_$\frac{$ 部品"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.sources = set(), "", []
        self.feed(path.read_text(encoding="utf-8"))
        charts = [ElementTree.fromstring(base64.b64decode(source.partition(",")[2])) for source in self.sources]
        self.chart_text = " ".join(text for chart in charts for text in chart.itertext())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_names_stay_text_and_results_are_kept(tmp_path):
    instance = small_mapping({"name": MARKUP, "products": [MATHEMATICS, MARKUP]})
    report = ato_gym.benchmark(instance, {FORMULA: "heuristic", MATHEMATICS: "random"}, episodes=50)
    report.save(tmp_path)
    page = Page(tmp_path / "report.html")
    assert "script" not in page.tags and MARKUP in page.text
    assert all(source.startswith("data:image/svg+xml") for source in page.sources)
    assert MATHEMATICS in page.chart_text and MARKUP in page.chart_text
    with open(tmp_path / "report.csv", encoding="utf-8-sig", newline="") as file:
        row = next(csv.DictReader(file))
    assert row["name"] == "'" + FORMULA and float(row["profit"]) == report[FORMULA].profit
    assert json.loads((tmp_path / "report.json").read_text(encoding="utf-8")) == report.to_dict()
    with pytest.raises(InputError, match="already exists"):
        report.save(tmp_path)


def test_learning_curves_are_drawn_against_the_heuristic_and_the_optimum(tmp_path):
    agents = {"ppo": shipped_agent("ppo", "paper-hard")}
    ato_gym.benchmark("paper-hard", agents, episodes=50, tight_bound=Bound(1476, 1, False, "sddp")).save(tmp_path)
    page = Page(tmp_path / "report.html")
    assert len(page.sources) == 5
    assert all(label in page.chart_text for label in ("training steps", "heuristic", "optimum (tight bound)"))


def test_a_learning_curve_is_compared_with_the_heuristic_on_its_own_episodes():
    instance = ato_gym.load_instance("workshop")
    heuristic, curve = DecouplingHeuristic(instance), LearningCurve(instance)
    curve.add(heuristic, 10)
    copy = SimpleNamespace(decide=heuristic.decide, curve=curve.points)
    report = ato_gym.benchmark(instance, {"copy": copy}, episodes=20, bound=False)
    assert Charts(report).learning_curves()[2].axes[0].lines[0].get_ydata() == pytest.approx([0], abs=1e-9)
