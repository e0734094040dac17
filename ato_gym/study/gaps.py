"""Figures 3 to 9: the heuristic's gap to the paper's bound over a grid of instances."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ato_gym._utils.errors import InputError
from ato_gym._utils.runner import Task
from ato_gym.baselines import DecouplingHeuristic, upper_bound
from ato_gym.baselines.two_stage import default_scenario_count
from ato_gym.evaluation.compare import gap_to
from ato_gym.simulation.evaluator import MonteCarloEvaluator
from ato_gym.study.experiment import Row, Settings, identified, identify
from ato_gym.study.findings import Finding, Lines
from ato_gym.study.grids import Grid
from ato_gym.study.plotting import line_with_intervals, new_figure

_RELATIVE = 0.3  # A precision of 0.1 point is also met by an interval of 3% of the gap.
_PILOT_EPISODES, _MOST_EPISODES = 2**13, 2**19
_MOST_SCENARIOS = 2**13


def tolerance(gap: float, precision: float) -> float:
    """The widest half width that is accepted for `gap`, a fraction, at a `precision` in percentage points."""
    return precision * max(0.01, _RELATIVE * abs(gap))


def measure_gap(name: str, fingerprint: str, precision: float, seed: int) -> Row:
    """The heuristic's gap, with episodes and the bound's scenarios added until it is precise or both are at a limit."""
    instance = identified(name, fingerprint)
    heuristic, scenarios, episodes = DecouplingHeuristic(instance), default_scenario_count(instance), _PILOT_EPISODES

    def simulate() -> tuple[float, float]:
        outcome = MonteCarloEvaluator(instance, episodes, seed).play(heuristic)
        return float(outcome.scores.mean()), outcome.ci95

    bound, (profit, ci95) = upper_bound(instance, scenarios), simulate()
    while True:
        gap, gap_ci95 = gap_to(bound, profit, ci95)
        if gap is None or gap_ci95 is None:
            raise InputError(f"{name} has no gap, since its bound is not a positive number; raise the calibration")
        allowed = tolerance(gap, precision)
        if gap_ci95 <= allowed:
            break
        if bound.ci95 > 0.85 * allowed * bound.value and scenarios < _MOST_SCENARIOS:
            scenarios *= 2
            bound = upper_bound(instance, scenarios)
        elif episodes < _MOST_EPISODES and ci95 > bound.ci95 / 3:
            episodes *= 2
            profit, ci95 = simulate()
        else:
            break
    estimates = {"gap": gap, "gap_ci95": gap_ci95, "profit": profit, "profit_ci95": ci95}
    bounds = {"upper_bound": bound.value, "upper_bound_ci95": bound.ci95}
    effort = {"episodes": episodes, "scenarios": scenarios, "precise": bool(gap_ci95 <= allowed)}
    return {"instance": name} | estimates | bounds | effort


@dataclass(frozen=True)
class GapExperiment:
    title: str
    grid: Grid
    judge: Callable[[Lines], list[Finding]]

    def tasks(self, settings: Settings) -> list[Task]:
        shared = {"precision": settings.precision, "seed": settings.seed}
        names = [self.grid.name(point, settings.calibration) for point in self.grid.points]
        return [Task(measure_gap, identify(name) | shared) for name in names]

    def rows(self, results: Sequence[Any]) -> list[Row]:
        return [point | result for point, result in zip(self.grid.points, results, strict=True)]

    def lines(self, rows: list[Row]) -> Lines:
        across, lines = self.grid.across, self.grid.lines
        gap, ci95 = (np.reshape([row[key] for row in rows], (len(lines.values), -1)) for key in ("gap", "gap_ci95"))
        places, names = ([f"{axis.symbol}={value}" for value in axis.values] for axis in (across, lines))
        return Lines(gap, ci95, places, names)

    def findings(self, rows: list[Row]) -> list[Finding]:
        return self.judge(self.lines(rows))

    def draw(self, rows: list[Row]) -> Figure:
        figure, (panel,) = new_figure(self.title, (6.8, 4.2))
        gaps, across, lines = self.lines(rows), self.grid.across, self.grid.lines
        colours = colormaps["viridis"](np.linspace(0, 0.85, len(lines.values)))
        for k, value in enumerate(lines.values):
            percent = 100 * gaps.value[k], 100 * gaps.ci95[k]
            line_with_intervals(panel, across.values, *percent, k, f"{value:g}", colours[k])
        if across.logarithmic:
            panel.set_xscale("log", base=2)
        panel.set_xticks(across.values, [f"{value:g}" for value in across.values])
        panel.set(xlabel=across.label, ylabel="heuristic's gap to the bound, % (95% intervals)")
        panel.set_ylim(bottom=min(0, math.floor(1000 * np.min(gaps.value - gaps.ci95)) / 10))
        figure.legend(title=lines.label, loc="outside right center", frameon=False, reverse=True)
        return figure
