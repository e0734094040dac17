"""Beyond the paper: how much of the heuristic's gap is lost profit, and how much is slack in the bound.

The optimum lies between the SDDP policy's profit and the SDDP bound. As fractions of the paper's bound,

    gap = loss (heuristic to SDDP policy) + unresolved (SDDP policy to SDDP bound) + slack (SDDP bound to the paper's)
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ato_gym._utils.runner import Task
from ato_gym.baselines import DecouplingHeuristic, solve_sddp
from ato_gym.model.types import Array
from ato_gym.simulation.evaluator import MonteCarloEvaluator
from ato_gym.study.experiment import Row, Settings, identified, identify
from ato_gym.study.findings import NEGLIGIBLE, UNDECIDED, Finding, all_positive
from ato_gym.study.gaps import measure_gap
from ato_gym.study.grids import SUITE
from ato_gym.study.plotting import COLOURS, new_figure

_EPISODES = 2048  # of the paired comparison
_TIME_LIMIT = 1800.0  # Far more than the stopping rule needs, so that the machine's speed does not shape a result.


def split_gap(name: str, fingerprint: str, precision: float, seed: int, episodes: int) -> Row:
    """The gap as `measure_gap` finds it, and its three parts."""
    instance, whole = identified(name, fingerprint), measure_gap(name, fingerprint, precision, seed)
    policy = solve_sddp(instance, time_limit=_TIME_LIMIT, seed=seed, cache=False)
    evaluator = MonteCarloEvaluator(instance, episodes, seed)
    gained, gained_ci95 = evaluator.difference(evaluator.play(policy), evaluator.play(DecouplingHeuristic(instance)))
    loose, tight = whole["upper_bound"], policy.bound
    parts = {
        "loss": (gained, [gained_ci95]),
        "unresolved": (
            tight.value - whole["profit"] - gained,
            [tight.ci95, whole["profit_ci95"], gained_ci95],
        ),
        "slack": (loose - tight.value, [whole["upper_bound_ci95"], tight.ci95]),
    }
    for part, (amount, errors) in parts.items():
        whole |= {part: amount / loose, f"{part}_ci95": math.hypot(*errors) / loose}
    return whole | {"sddp_bound": tight.value, "sddp_bound_ci95": tight.ci95, "sddp_stopped": policy.stopped}


class Slack:
    title = "Beyond the paper. Real loss and the bound's slack"

    def tasks(self, settings: Settings) -> list[Task]:
        """The corners and centres of the three grids. The last grid's centre is the base case."""
        places = [(grid, point) for grid in SUITE for point in grid.corners_and_centre]
        shared = {"precision": settings.precision, "seed": settings.seed, "episodes": _EPISODES}
        return [Task(split_gap, identify(grid.name(point, settings.calibration)) | shared) for grid, point in places]

    def rows(self, results: Sequence[Any]) -> list[Row]:
        return list(results)

    def findings(self, rows: list[Row]) -> list[Finding]:
        """Judged on the instances whose gap is not negligible."""
        rows = [row for row in rows if row["gap"] > NEGLIGIBLE]
        if not rows:
            return [Finding("most of the gap is slack in the bound", UNDECIDED, "every gap is negligible")]
        gap, loss, slack = _columns(rows, "gap", "loss", "slack")
        gap_ci95, loss_ci95, slack_ci95 = _columns(rows, "gap_ci95", "loss_ci95", "slack_ci95")

        def judged(claim: str, margin: Any, width: Any, evidence: str) -> Finding:
            count = f"clearly so on {np.sum(margin > width)} of the {len(rows)} gaps above {NEGLIGIBLE:.1%}"
            return all_positive(claim, margin, width, f"{count}; {evidence}")

        share = slack / gap
        shares = f"slack is {share.min():.0%} to {share.max():.0%} of a gap, and {slack.sum() / gap.sum():.0%} in all"
        losses = f"it loses {loss.min():.2%} to {loss.max():.2%} of the bound to the SDDP policy"
        return [
            judged(
                "most of the gap is slack in the bound", slack - gap / 2, np.hypot(slack_ci95, gap_ci95 / 2), shares
            ),
            judged("the heuristic is not optimal", loss, loss_ci95, losses),
        ]

    def draw(self, rows: list[Row]) -> Figure:
        figure, (panel,) = new_figure(self.title, (7.6, 5.2))
        names = [_short_name(row["instance"]) for row in rows]
        gap, loss, slack, gap_ci95, loss_ci95 = 100 * _columns(rows, "gap", "loss", "slack", "gap_ci95", "loss_ci95")
        bars = {"height": 0.7, "error_kw": {"capsize": 2.5, "elinewidth": 1}}
        panel.barh(names, gap, color="0.6", xerr=gap_ci95, label="unresolved", **bars)
        panel.barh(names, slack, left=gap - slack, color=COLOURS[5], label="slack: no policy can earn it", **bars)
        panel.barh(names, loss, color=COLOURS[1], xerr=loss_ci95, label="real loss: SDDP earns it", **bars)
        panel.set(xlabel="heuristic's gap, % of the paper's bound (95% intervals)", xlim=(0, None))
        panel.invert_yaxis()
        panel.grid(False, axis="y")
        figure.legend(loc="outside lower center", ncols=3, frameon=False, reverse=True)
        return figure


def _columns(rows: list[Row], *keys: str) -> Array:
    return np.array([[row[key] for row in rows] for key in keys])


def _short_name(name: str) -> str:
    return ", ".join(name.partition(":")[2].split(",")[:2])
