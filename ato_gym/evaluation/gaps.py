"""How far a profit is from the optimum, which is known only to lie between the best policy and the best bound."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

from ato_gym._utils.errors import InputError, SolverError
from ato_gym.baselines.best import BestPolicy, Effort, solve_best, solve_bracket
from ato_gym.baselines.bound import is_papers_model, upper_bound
from ato_gym.baselines.bracket import Bound, Bracket, known_bracket, tightest
from ato_gym.baselines.methods import BUILT_IN
from ato_gym.evaluation.results import Row
from ato_gym.model.instance import Instance
from ato_gym.model.size import BUDGET

Gap = tuple[float, float] | tuple[None, None]  # a share, and the half width of its interval
_SKIPPED = Bound(math.inf, 0.0, True, "none", "none was asked for")


def share_below(bound: Bound | None, profit: float, ci95: float, unit: float | None = None) -> Gap:
    """(bound - profit) / unit, with an interval that includes the bound's own sampling error.

    Every gap of a report is one of these. The unit is |bound| unless it is given.
    """
    if bound is None or not math.isfinite(bound.value) or not (size := abs(bound.value) if unit is None else unit):
        return None, None
    error = bound.ci95 * profit / size if unit is None else bound.ci95
    return (bound.value - profit) / size, math.hypot(ci95, error) / size


def gap_to(bound: Bound | None, profit: float, ci95: float) -> Gap:
    """`share_below` for a positive bound only."""
    return share_below(bound if bound and bound.value > 0 else None, profit, ci95)


class Bounds:
    """The bounds on one instance that are at hand or within the budget, and the brackets that came with them.

    tight: the lowest. It is None where there is none, or on the paper's model only the paper's.
    bound: the paper's on the paper's model, and else the lowest.
    solves: whether a bound is solved for where none is at hand. The paper's is quick, and always is.
    """

    def __init__(
        self,
        instance: Instance,
        players: Iterable[Any],
        given: Bound | None,
        progress: bool,
        allocation: str,
        solves: bool,
    ) -> None:
        if given and not given.holds_for(allocation):
            raise InputError(f"the {given.kind} bound holds only {given.scope}, and a policy here may allocate")
        self._instance = instance
        solvers = [one for one in players if _is_solved_for(one, instance) and one.bound.holds_for(allocation)]
        self._played = [solver.bracket for solver in solvers if getattr(solver, "bracket", None)]
        is_settled = any(bracket.closed for bracket in self._played) or any(isinstance(x, BestPolicy) for x in solvers)

        self._unplayed = known_bracket(instance, allocation)
        if solves and not (self._unplayed or given or is_settled or is_papers_model(instance)):
            self._unplayed = _solved(instance, progress, allocation)
        found = [given] if given else [one.bound for one in (self._unplayed, *solvers) if one]

        self.bound = upper_bound(instance) if is_papers_model(instance) else tightest(found or [_SKIPPED])
        # An unfinished solver's bound can be looser than the paper's.
        tight = min(tightest(found), self.bound, key=float) if found else None
        self.tight = tight if tight and math.isfinite(tight.value) else None

    def bracket(self, rows: Sequence[Row], episodes: int, drifting: Collection[str]) -> Bracket | None:
        """From the best policy known to the best bound. A policy above that bound is an error.

        drifting: the policies whose profit had not settled.
        """
        bound = self.tight or self.bound
        for row in rows:
            self._check(bound, row, episodes)
        if bound.is_optimum:
            return Bracket(bound, "dp", bound.value, 0.0)
        solved: list[Bracket] = [one for one in (*self._played, self._unplayed) if one and one.policy]
        ends = [(row.name, row.profit, row.ci95) for row in rows if not row.reference]
        ends += [(one.policy, one.profit, one.ci95) for one in solved if one.closed or one is self._unplayed]
        if not ends:
            return None
        candidates = [Bracket(bound, name, min(profit, bound.value), ci95) for name, profit, ci95 in ends]
        # A lucky estimate from few episodes must not pass for the best.
        best = max(candidates, key=lambda one: (one.closed, one.profit - one.ci95))
        if best.policy in drifting:
            return replace(best, why_open="that policy's profit has not settled; try a longer warm-up")
        if solved and not best.closed:
            narrowest = min(solved, key=lambda one: one.width)
            return replace(best, allocation=min(narrowest.allocation, best.width), why_open=narrowest.why_open)
        return best

    def _check(self, bound: Bound, row: Row, episodes: int) -> None:
        try:  # A handful of episodes can all be alike, and then show no spread.
            Bracket(bound, row.name, row.profit, row.ci95 + abs(row.profit) / episodes**2)
        except SolverError:
            short = "the warm-up is too short for episodes to forget their start, " if self._instance.endless else ""
            raise SolverError(
                f"{row.name!r} earns {row.profit:,.2f} +- {row.ci95:,.2f}, above the {bound.kind} bound of "
                f"{bound.value:,.2f}: {short}the episodes missed a rare large cost (play more), or the bound is wrong"
            ) from None

    def with_gaps(
        self, row: Row, bracket: Bracket | None, cost_of_uncertainty: float | None, paired: float | None
    ) -> Row:
        """`paired` is the half width of the row's difference from the best policy known, if that played too."""
        measured = row.profit, row.ci95
        gaps: dict[str, Any] = {}
        name = "gap" if self.bound.value > 0 else "cost_gap"
        gaps[name], gaps[f"{name}_ci95"] = share_below(self.bound, *measured)
        gaps["optimality_gap"], gaps["optimality_gap_ci95"] = gap_to(self.tight, *measured)
        if bracket is None:
            return replace(row, **gaps)

        # The optimum is at most the bound. It is at least what the best policy known earns, and what this one does.
        high = bracket.bound
        low = Bound(min(max(bracket.profit, row.profit), high.value), bracket.ci95, exact=False)
        gaps["gap_to_best"] = share_below(replace(low, value=bracket.profit), *measured)[0]
        if not row.reference and math.isfinite(high.value):
            gaps["optimality_gap_high"] = share_below(high, *measured)[0]
            gaps["optimality_gap_low"] = share_below(low, *measured, abs(high.value))[0]
        if unit := cost_of_uncertainty:
            gaps["excess_cost"], gaps["excess_cost_ci95"] = share_below(high, *measured, unit)
            gaps["excess_cost_low"], unpaired = share_below(low, *measured, unit)
            gaps["excess_cost_low_ci95"] = unpaired if paired is None else paired / unit
        return replace(row, **gaps)


def _solved(instance: Instance, progress: bool, allocation: str) -> Bracket:
    """Where the planner applies, no rule is near the optimum, so the bracket needs a policy of its own."""
    if instance.longest_lead_time and not BUILT_IN["planner"].why_not_unasked(instance):
        return solve_best(instance, time_limit=BUDGET, progress=progress, allocation=allocation).bracket
    return solve_bracket(instance, Effort(BUDGET, allocation, progress))


def _is_solved_for(player: Any, instance: Instance) -> bool:
    solved_for = getattr(getattr(player, "instance", None), "fingerprint", None)
    return isinstance(getattr(player, "bound", None), Bound) and solved_for == instance.fingerprint
