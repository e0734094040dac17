"""The coordinated heuristic: which rule it plays on which instance."""

from functools import partial

from ato_gym._utils.errors import InputError
from ato_gym._utils.intervals import half_width
from ato_gym.baselines.cache import cached
from ato_gym.baselines.methods import why_unsupported
from ato_gym.baselines.policies.coordinated.descent import tuned_settings
from ato_gym.baselines.policies.coordinated.levels import CoordinatedLevels, Settings
from ato_gym.baselines.policies.heuristic import DecouplingHeuristic
from ato_gym.baselines.policies.trials import trial_gains, trial_periods
from ato_gym.baselines.solvers.dp.size import why_backlog_grows
from ato_gym.baselines.solvers.planning import solve_planner
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.instances.states import checked_state
from ato_gym.model.instance import Instance
from ato_gym.model.options import Option
from ato_gym.model.types import Decision, Policy, State

_FINITE_ONLY = {Option.PRICING, Option.CAPACITY}
_ENDLESS_ONLY = {Option.WHOLE_UNITS, Option.PRIORITY, Option.FCFS, Option.DRIFT, Option.HISTORY}


class CoordinatedHeuristic:
    """Looks at the stock that is coming, and does not order a quick component that must wait for a slow one.

    An endless instance gets the rule of `CoordinatedLevels`, and one with a last period the planner. Each is tuned by
    simulation, on noise that no benchmark uses. That takes seconds, once. Where it earns less than the decoupling
    heuristic, it plays that heuristic.
    """

    note = "ato-gym's own heuristic for lead times"

    def __init__(self, instance: InstanceLike) -> None:
        self.instance = instance = load_instance(instance)
        if reason := why_unsupported("coordinated", instance) or why_not_coordinated(instance):
            raise InputError(f"coordinated does not apply to {instance.name!r}: {reason}; use `heuristic`")
        self._policy = _tuned(instance) if cached(_trial, instance)["is_no_worse"] else DecouplingHeuristic(instance)

    def decide(self, state: State) -> Decision:
        return self._policy.decide(checked_state(self.instance, state))


def why_not_coordinated(instance: Instance) -> str | None:
    """Each of the two rules supports some of the options that the table of methods lists."""
    beyond = instance.options & (_FINITE_ONLY if instance.endless else _ENDLESS_ONLY)
    if names := [option.value for option in Option if option in beyond]:
        return f"it has {' and '.join(names)} with {'no' if instance.endless else 'a'} last period"
    return why_backlog_grows(instance)


def _tuned(instance: Instance) -> Policy:
    if instance.endless:
        return CoordinatedLevels(instance, Settings(**cached(tuned_settings, instance)))
    return solve_planner(instance)


def _trial(instance: Instance) -> dict[str, bool]:
    """Both rules are tuned on an easier problem, so the real system has the last word."""
    policy = _tuned(instance)
    gains = partial(trial_gains, instance, candidates=1, periods=trial_periods(instance, policy))
    (advantage,) = gains(policy) - gains(DecouplingHeuristic(instance))
    return {"is_no_worse": bool(advantage.mean() >= -half_width(advantage) / 2)}
