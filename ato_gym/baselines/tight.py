"""The lowest bound that the methods for an instance reach within a time limit."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ato_gym._utils.errors import InputError, one_of, positive
from ato_gym.baselines.bounds.reliable_supply import with_reliable_supply
from ato_gym.baselines.bracket import ALLOCATIONS, Bound, known_bracket
from ato_gym.baselines.methods import BUILT_IN
from ato_gym.baselines.registry import defaults, left_out
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.model.instance import Instance

if TYPE_CHECKING:
    from ato_gym.baselines.solvers.sddp import SddpPolicy


def tight_bound(
    instance: InstanceLike, *, time_limit: float = 180.0, progress: bool = False, allocation: str = "rule"
) -> Bound:
    """The best upper bound that we have. It is never above the paper's or the no-noise bound, where those hold.

    A built-in's ships with the package. Any other is solved within about `time_limit` seconds, and kept on disk.
    allocation: "agent" for a bound that also holds for policies that choose the allocation.
    """
    instance, time_limit = load_instance(instance), positive("time_limit", time_limit)
    known = known_bracket(instance)
    if known and known.bound.holds_for(allocation):
        return known.bound
    return solve_bounds(instance, time_limit, progress, allocation)[0]


def dp_bound(policy: Any, allocation: str) -> Bound:
    return Bound(policy.optimal_profit, 0.0, True, "dp-agent" if allocation == "agent" else "dp")


def exact_bound(instance: Instance) -> Bound:
    from ato_gym.baselines.solvers.exact import solve_exact

    return Bound(solve_exact(instance).profit, 0.0, True, "exact")


def solve_bounds(
    instance: Instance, time_limit: float, progress: bool, allocation: str = "rule"
) -> "tuple[Bound, SddpPolicy | None]":
    """The lowest bound, and SDDP's policy if that was run. A third of the time is left for other policies."""
    one_of("allocation", allocation, ALLOCATIONS)
    if not BUILT_IN["dp"].why_not_unasked(instance):
        with suppress(InputError):  # Its states can outgrow the first estimate.
            return dp_bound(BUILT_IN["dp"].build(instance, progress=progress, allocation=allocation), allocation), None
    if (easier := with_reliable_supply(instance)).options != instance.options:
        bound = tight_bound(easier, time_limit=time_limit, progress=progress, allocation="agent")
        return replace(bound, kind="relaxed-dp") if bound.is_optimum else bound, None
    bound = _default_bound(instance, time_limit, progress, allocation)
    has_sddp, has_dual = (not BUILT_IN[name].why_not_unasked(instance) for name in ("sddp", "dual-bound"))
    if not has_sddp and not has_dual:
        return bound, None
    from ato_gym.baselines.solvers.planning.shortfall import has_shortfall_bound, shortfall_bound
    from ato_gym.baselines.solvers.sddp.solve import is_large

    def dual(share: float) -> Bound:
        return BUILT_IN["dual-bound"].build(instance, time_limit=share * time_limit, progress=progress)

    duals = []
    if has_dual and is_large(instance) and (instance.longest_lead_time or has_shortfall_bound(instance)):
        duals.append(dual(0.4) if instance.longest_lead_time else shortfall_bound(instance, time_limit, progress))
        if duals[0].value < bound.value:
            return duals[0], None
        has_dual, time_limit = False, time_limit / 2.5
    if not has_sddp:
        return bound, None
    policy = BUILT_IN["sddp"].build(instance, time_limit=0.6 * time_limit, progress=progress)
    if has_dual and policy.stopped == "time limit":
        duals.append(dual(0.05))
    lowest = min([policy.bound, *duals], key=_at_worst)
    return min(lowest, bound, key=float), policy


def _default_bound(instance: Instance, time_limit: float, progress: bool, allocation: str) -> Bound:
    """The lowest of the table's default bounds. Dropping a fixed cost or a price menu only raises the optimum."""
    easier = replace(instance, ordering_cost=None, levels=0)
    systems = {method.name: instance for method in defaults("bound", instance)}
    if any(not BUILT_IN[name].why_unsupported(easier) for name in ("no-noise-bound", "stochastic-program-bound")):
        systems |= {method.name: easier for method in defaults("bound", easier)}
    options = {"time_limit": time_limit, "progress": progress, "allocation": allocation}
    bounds = [BUILT_IN[name].build(one, **options) for name, one in systems.items()]
    reasons = [f"{name} is left out, as {reason}" for name, reason in left_out("bound", instance).items()]
    reason = "; ".join(reasons) or f"no bound supports {', '.join(instance.features)} together; see `ato-gym methods`"
    return min(bounds, key=_at_worst, default=Bound(math.inf, 0.0, True, "none", reason))


def _at_worst(bound: Bound) -> float:
    """An estimate has to win by its interval, or the choice would favour a lucky one."""
    return bound.value + bound.ci95
