"""An upper bound that holds with lost sales, whole units, fixed costs, a price menu and no last period."""

import math
from contextlib import suppress
from itertools import takewhile
from typing import Any

import numpy as np

from ato_gym._utils.errors import InputError, one_of
from ato_gym.baselines.bounds.decomposition.shares import decompose
from ato_gym.baselines.bounds.reliable_supply import with_lead_times
from ato_gym.baselines.bracket import ALLOCATIONS, Bound
from ato_gym.baselines.cache import cached
from ato_gym.baselines.methods import BUILT_IN, require
from ato_gym.baselines.solvers.dp.position import is_position_enough
from ato_gym.baselines.solvers.dp.size import why_backlog_grows, why_no_dp
from ato_gym.baselines.solvers.dp.solve import solve
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.model.instance import Instance

_MOST_WORK = 1e10
_LONGEST = 12  # lead time that is tried


def decomposition_bound(instance: InstanceLike, *, progress: bool = False, allocation: str = "rule") -> Bound:
    """The bound from solving each component alone or, if that is tighter, from `dp` with shorter lead times.

    allocation: "agent" for a bound that also holds for policies that choose the allocation.
    """
    instance, allocation = load_instance(instance), one_of("allocation", allocation, ALLOCATIONS)
    reason = "each market has its own optimum" if instance.vary else why_backlog_grows(instance)
    if reason:
        return Bound(math.inf, 0.0, True, "decomposition", reason)
    require("decomposition-bound", instance)

    def bound(instance: Instance, allocation: str) -> dict[str, Any]:
        parts = decompose(instance, progress)
        quicker = with_shorter_lead_times(instance, progress, allocation)
        if quicker < parts["value"]:
            kind = "shorter-lead-times-agent" if allocation == "agent" else "shorter-lead-times"
            return {"value": quicker, "ci95": 0.0, "exact": True, "kind": kind}
        return parts | {"kind": "decomposition"}

    return Bound(**{name: value.item() for name, value in cached(bound, instance, allocation).items()})


def why_decomposition_is_slow(instance: Instance) -> str | None:
    return BUILT_IN["decomposition-bound"].why_not_unasked(instance)


def with_shorter_lead_times(instance: Instance, progress: bool = False, allocation: str = "rule") -> float:
    """An endless instance's optimum with its lead times cut until `dp` takes seconds. Infinite if it never does."""
    # For one backlogged item at a fixed price, the decomposition is already the optimum.
    if not instance.endless or is_position_enough(instance):
        return math.inf
    longest = range(min(instance.longest_lead_time, _LONGEST))
    quicker = (with_lead_times(instance, np.minimum(instance.lead_time, most)) for most in longest)
    if solvable := list(takewhile(lambda system: not why_no_dp(system, _MOST_WORK, allocation), quicker)):
        with suppress(InputError):  # Its states can outgrow the first estimate.
            return solve(solvable[-1], progress, 4 * _MOST_WORK, allocation).profit
    return math.inf
