"""One answer for a user who only wants the best decisions: the best of the methods that apply, with its bracket."""

import json
import time
from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import Any

import numpy as np

from ato_gym._utils.errors import InputError, positive
from ato_gym.baselines.bracket import Bound, Bracket
from ato_gym.baselines.cache import cached, code_version
from ato_gym.baselines.declaration import Method
from ato_gym.baselines.methods import BUILT_IN
from ato_gym.baselines.registry import usable
from ato_gym.baselines.tight import solve_bounds
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.model.instance import Instance
from ato_gym.model.types import Decision, Policy, State
from ato_gym.simulation.episodes import allocates
from ato_gym.simulation.evaluator import MonteCarloEvaluator, final_evaluator

_CLOSED = 1e-3  # of the bound, with the intervals
_TUNING_SECONDS = 20.0
_AS_POLICY = "ato_gym.adapters.policies:as_policy"  # A registered contender may be an agent.
_TRIAL_STEPS = 20_000  # periods simulated to choose the winner


@dataclass(frozen=True, eq=False)
class BestPolicy:
    """Decides as `winner` does. `bracket` has its name, what it earns, and the best bound."""

    instance: Instance
    winner: Policy
    bracket: Bracket

    def decide(self, state: State) -> Decision:
        return self.winner.decide(state)

    @property
    def allocate(self) -> Any:
        return getattr(self.winner, "allocate", None)

    @property
    def bound(self) -> Bound:
        return self.bracket.bound

    @property
    def has_memory(self) -> bool:
        return getattr(self.winner, "has_memory", False)

    @property
    def note(self) -> str:
        return "; ".join(filter(None, [f"the best policy found is {self.bracket.policy!r}", self.bracket.why_open]))


def solve_best(
    instance: InstanceLike, *, time_limit: float = 180.0, progress: bool = False, allocation: str = "rule"
) -> BestPolicy:
    """The policy that earns most among the methods that apply, solved in about `time_limit` seconds or fewer.

    The winner is chosen on one set of episodes and measured on another. The result is kept on disk.
    allocation: "agent" admits policies that choose the allocation, in place of the environment's rule.
    """
    instance, time_limit = load_instance(instance), positive("time_limit", time_limit)
    BUILT_IN["best"].require(instance)
    contenders = _contenders(instance, allocation)
    options = {"progress": progress, "allocation": allocation}

    def build(name: str, seconds: float = min(_TUNING_SECONDS, time_limit / 5)) -> Policy:
        policy = (contenders.get(name) or BUILT_IN[name]).build(instance, time_limit=seconds, seed=0, **options)
        return policy if isinstance(policy, Policy) else resolve_name(_AS_POLICY)(policy, instance)

    def best(instance: Instance, seconds: float, *key: object) -> dict[str, Any]:
        deadline = time.perf_counter() + 0.9 * seconds
        bound, sddp = solve_bounds(instance, seconds, progress, allocation)
        if bound.is_optimum:
            bracket = Bracket(bound, "dp", bound.value, 0.0)
        elif sddp and sddp.bracket and sddp.bracket.closed:
            bracket = replace(sddp.bracket, bound=bound)
        else:
            built = {name: build(name) for k, name in enumerate(contenders) if k < 3 or time.perf_counter() < deadline}
            bracket = _contest(instance, built | ({"sddp": sddp} if sddp else {}), bound, seconds, allocation)
        return {"bracket": json.dumps(bracket.to_dict()), "sddp_seconds": sddp.seconds if sddp else 0.0}

    if all(method.is_ours for method in contenders.values()):
        solved = cached(best, instance, time_limit, allocation, list(contenders), code_version("ato_gym.baselines"))
    else:  # A user's code may have changed since.
        solved = best(instance, time_limit)
    bracket = Bracket.from_dict(json.loads(str(solved["bracket"])))
    winner = build("sddp", float(solved["sddp_seconds"])) if bracket.policy == "sddp" else build(bracket.policy)
    return BestPolicy(instance, winner, bracket)


def _contenders(instance: Instance, allocation: str) -> dict[str, Method]:
    """The policies that come with no bound: the table's first, which is quick, then the defaults, then the others."""
    found = [method for method in usable("policy", instance, allocation) if method.contends(instance)]
    ordered = found[:1] + sorted(found[:0:-1], key=lambda method: not method.default(instance))
    return {one.name + " (yours)" * (one.name in BUILT_IN and not one.is_ours): one for one in ordered}


def _contest(instance: Instance, policies: dict[str, Any], bound: Bound, seconds: float, allocation: str) -> Bracket:
    policies = {name: one for name, one in policies.items() if allocation == "agent" or not allocates(one)}
    if not policies:
        raise InputError(f"no policy supports all the options of {instance.name!r}; see `ato-gym methods`")
    trial = MonteCarloEvaluator.with_budget(instance, _TRIAL_STEPS, 2, "tune")
    name = max(policies, key=lambda name: trial.profit(policies[name])[0])
    earned = final_evaluator(instance, seconds).profit(policies[name], warn_as=name)
    bracket = _explained(Bracket(bound, name, *earned), policies, policies.get("sddp"), instance)
    closed = bracket.width + bracket.width_ci95 <= _CLOSED * abs(bound.value) < np.inf
    return replace(bracket, why_open="") if closed else bracket


def _explained(bracket: Bracket, policies: dict[str, Any], sddp: Any, instance: Instance) -> Bracket:
    """The bracket with the allocation's part of its width, and the reason for the rest."""
    bound = bracket.bound
    planner: Any = policies.get("planner")
    if bound.kind == "dual" and hasattr(planner, "allocation_gain"):
        evaluator = MonteCarloEvaluator.with_budget(instance, 2 * _TRIAL_STEPS, 1, "validate")
        steps = evaluator.transitions(policies[bracket.policy])
        gain = sum(float(planner.allocation_gain(step).mean()) for step in steps)
        allocation, why = max(min(gain, bracket.width), 0.0), "the dual bound and the policy are both approximate"
        if allocation > abs(bracket.width) / 2:
            why = "much of the rest is that the bound chooses the allocation, and the environment does not look ahead"
        return replace(bracket, allocation=allocation, why_open=why)
    if sddp and sddp.bracket:
        ahead = max(bracket.profit - sddp.bracket.profit, 0)
        return replace(bracket, allocation=max(sddp.bracket.allocation - ahead, 0.0), why_open=sddp.bracket.why_open)
    why = f"no method solves this instance, so the {bound.kind} bound may be loose and the policy beatable"
    return replace(bracket, why_open=bound.reason or why)
