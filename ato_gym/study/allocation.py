"""Beyond the paper: what each allocation rule costs on the classic W and M systems, with base stocks tuned for it."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ato_gym._utils.runner import Task
from ato_gym.baselines import tuned_rationing, tuned_rule
from ato_gym.instances.loading import edited
from ato_gym.simulation.evaluator import MonteCarloEvaluator
from ato_gym.study.experiment import Row, Settings, identified, identify
from ato_gym.study.findings import Finding, all_positive
from ato_gym.study.plotting import line_with_intervals, new_figure

_SYSTEMS = {"classic-w": ("W", "dear product"), "classic-m": ("M", "bundle")}
_PENALTIES = (1, 4, 12, 40)
_RULES = {"myopic": "myopic", "priority": "priority", "fcfs": "first come first served", "rationing": "tuned reserves"}
_EPISODES, _EFFORT = 500, 0.2


def compare_rules(name: str, fingerprint: str, seed: int, episodes: int, effort: float) -> list[Row]:
    """Each rule's cost per period, and its `excess` as a fraction of the myopic rule's cost on the same demand."""
    instance, outcomes, rows = identified(name, fingerprint), {}, []
    for rule in _RULES:
        system = instance if rule == "rationing" else edited(instance, {"allocation": rule})
        tuned = tuned_rationing if rule == "rationing" else partial(tuned_rule, name="base-stock")
        policy = tuned(system, effort=effort)
        levels = policy.parameters()["level"]
        outcome = outcomes[rule] = (evaluator := MonteCarloEvaluator(system, episodes, seed)).play(policy)
        least, (excess, ci95) = -outcomes["myopic"].scores.mean(), evaluator.difference(outcomes["myopic"], outcome)
        row = {"instance": name, "penalty": float(instance.shortage_cost[0, 0]), "rule": rule}
        row |= {"levels": " ".join(f"{level:g}" for level in levels), "cost": -float(outcome.scores.mean())}
        rows.append(
            row | {"cost_ci95": outcome.ci95, "excess": float(excess / least), "excess_ci95": float(ci95 / least)}
        )
    return rows


class AllocationRules:
    title = "Beyond the paper. What each allocation rule costs"

    def tasks(self, settings: Settings) -> list[Task]:
        shared = {"seed": settings.seed, "episodes": _EPISODES, "effort": _EFFORT}
        names = [f"{system}:penalty={penalty}" for system in _SYSTEMS for penalty in _PENALTIES]
        return [Task(compare_rules, identify(name) | shared) for name in names]

    def rows(self, results: Sequence[Any]) -> list[Row]:
        return [row for rows in results for row in rows]

    def findings(self, rows: list[Row]) -> list[Finding]:
        findings, dearest = [], [row for row in rows if row["penalty"] == max(_PENALTIES)]
        for rule, sign, words in (("fcfs", 1, "costs more"), ("rationing", -1, "cost less")):
            excess, ci95 = _excess(dearest, rule)
            evidence = " and ".join(f"{one:+.1f}% +- {width:.1f}" for one, width in zip(excess, ci95, strict=True))
            claim = f"where one product is much dearer, {_RULES[rule]} {words} than the myopic rule"
            findings.append(all_positive(claim, sign * excess, ci95, f"{evidence} on W and M"))
        return findings

    def draw(self, rows: list[Row]) -> Figure:
        figure, panels = new_figure(self.title, (8.4, 3.9), columns=len(_SYSTEMS))
        for panel, (system, (letter, product)) in zip(panels, _SYSTEMS.items(), strict=True):
            own = [row for row in rows if row["instance"].startswith(system)]
            panel.axhline(0, color="0.3", lw=1)
            for k, (rule, label) in enumerate(list(_RULES.items())[1:]):
                excess, ci95 = _excess(own, rule)
                line_with_intervals(panel, _PENALTIES, excess, ci95, k, label)
            panel.set(title=f"{letter} system", xscale="log", xlabel=f"shortage cost of the {product} (others: 2)")
            panel.set_xticks(_PENALTIES, map(str, _PENALTIES))
            panel.minorticks_off()
        panels[1].sharey(panels[0])
        panels[0].autoscale()
        panels[0].set_ylabel("cost above the myopic rule's, %")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
        return figure


def _excess(rows: list[Row], rule: str) -> Any:
    """The rule's excess costs and their half widths, in percent."""
    return 100 * np.transpose([(row["excess"], row["excess_ci95"]) for row in rows if row["rule"] == rule])
