"""The bracket that the table's methods reach within a time limit, and so the best bound and the best policy."""

import json
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import Any

from ato_gym._utils.errors import InputError, one_of, positive
from ato_gym.baselines.bounds.reliable_supply import with_reliable_supply
from ato_gym.baselines.bracket import ALLOCATIONS, Bound, Bracket, known_bracket, tightest
from ato_gym.baselines.cache import cached, code_version
from ato_gym.baselines.declaration import Method
from ato_gym.baselines.methods import BUILT_IN
from ato_gym.baselines.registry import methods
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.model.instance import Instance
from ato_gym.model.size import BUDGET, episode_seconds
from ato_gym.model.types import Decision, Policy, State
from ato_gym.simulation.episodes import allocates
from ato_gym.simulation.evaluator import MonteCarloEvaluator

_AS_POLICY = "ato_gym.adapters.policies:as_policy"  # A registered contender may be an agent.
_TUNING_SECONDS = 20.0  # for a contender that takes a time limit, at most
_ALWAYS_BUILT = 3  # contenders, even when the time is up
_TRIAL_STEPS = 20_000  # periods simulated to choose the winner
_FINAL_STEPS = 2_000  # and to measure it, for each second of the time limit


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
    def episode_seconds(self) -> float:
        return episode_seconds(self.instance, self.winner)

    @property
    def note(self) -> str:
        return "; ".join(filter(None, [f"the best policy found is {self.bracket.policy!r}", self.bracket.why_open]))


@dataclass(frozen=True)
class Effort:
    """What a caller gives to the search for a bracket."""

    time_limit: float
    allocation: str = "rule"
    progress: bool = False

    def __post_init__(self) -> None:
        positive("time_limit", self.time_limit)
        one_of("allocation", self.allocation, ALLOCATIONS)

    def why_not(self, method: Method, instance: Instance) -> str | None:
        """A long time limit also admits methods that are beyond the usual budget."""
        return method.why_not_unasked(instance, self.allocation, budget=max(BUDGET, self.time_limit / 3))

    def build(self, method: Method, instance: Instance) -> Any:
        seconds = method.share * self.time_limit or min(_TUNING_SECONDS, self.time_limit / 3)
        return method.build(instance, time_limit=seconds, seed=0, progress=self.progress, allocation=self.allocation)

    def policy(self, method: Method, instance: Instance) -> Policy:
        built = self.build(method, instance)
        return built if isinstance(built, Policy) else resolve_name(_AS_POLICY)(built, instance)


def tight_bound(
    instance: InstanceLike, *, time_limit: float = 180.0, progress: bool = False, allocation: str = "rule"
) -> Bound:
    """The best upper bound that we have. It is never above the paper's or the no-noise bound, where those hold.

    A built-in's ships with the package. Any other is solved within about `time_limit` seconds, and kept on disk.
    allocation: "agent" for a bound that also holds for policies that choose the allocation.
    """
    instance, effort = load_instance(instance), Effort(time_limit, allocation, progress)
    return (known_bracket(instance, allocation) or solve_bracket(instance, effort)).bound


def solve_best(
    instance: InstanceLike, *, time_limit: float = 180.0, progress: bool = False, allocation: str = "rule"
) -> BestPolicy:
    """The policy that earns most among the methods that apply, solved in about `time_limit` seconds or fewer.

    The winner is chosen on one set of episodes and measured on another. The result is kept on disk.
    allocation: "agent" admits policies that choose the allocation, in place of the environment's rule.
    """
    instance, effort = load_instance(instance), Effort(time_limit, allocation, progress)
    BUILT_IN["best"].require(instance)
    contenders = _contenders(instance, effort)

    def best(instance: Instance, *key: object) -> dict[str, str]:
        return {"bracket": json.dumps(solve_bracket(instance, effort, contenders).to_dict())}

    solved: Mapping[str, Any]
    if all(method.is_ours for method in contenders.values()):
        solved = cached(best, instance, time_limit, allocation, list(contenders), code_version("ato_gym.baselines"))
    else:  # A user's code may have changed since.
        solved = best(instance)
    bracket = Bracket.from_dict(json.loads(str(solved["bracket"])))
    if not bracket.policy:
        raise InputError(f"no policy supports all the options of {instance.name!r}; see `ato-gym methods`")
    return BestPolicy(instance, effort.policy((BUILT_IN | contenders)[bracket.policy], instance), bracket)


def solve_bracket(instance: Instance, effort: Effort, contenders: Mapping[str, Method] | None = None) -> Bracket:
    """From the best of the solvers and the `contenders`, to the lowest of the bounds. It stops once a solver closes it.

    Where none of them gives a policy, the bracket's has no name, and a profit of minus infinity.
    """
    deadline = time.perf_counter() + 0.9 * effort.time_limit
    bounds, solvers = [], {}
    for method, system, built in _solved(instance, effort):
        if method.solves and system is instance:
            if built.bracket.closed:
                return built.bracket
            solvers[method.name] = built
        bound = built.bound if method.solves else built
        bounds.append(replace(bound, kind="relaxed-dp") if bound.is_optimum else bound)
        if method.solves and built.bracket.closed:  # No bound on that easier system can be lower.
            break
    bound = tightest(bounds) if bounds else Bound(math.inf, 0.0, True, "none", _why_no_bound(instance, effort))

    policies: dict[str, Policy] = {}
    for name, method in (contenders or {}).items():
        if len(policies) < _ALWAYS_BUILT or time.perf_counter() < deadline:
            policy = effort.policy(method, instance)
            if effort.allocation == "agent" or not allocates(policy):
                policies[name] = policy
    if policies:
        return _contest(instance, policies | solvers, bound, effort.time_limit)
    if solvers:
        return replace(max((solver.bracket for solver in solvers.values()), key=lambda one: one.profit), bound=bound)
    return Bracket(bound, "", -math.inf, 0.0)


def _solved(instance: Instance, effort: Effort) -> Iterator[tuple[Method, Instance, Any]]:
    """Each solver and then each bound, with what it makes of `instance` or, if it cannot, of an easier system."""
    solvers = [method for method in BUILT_IN.values() if method.solves]
    bounds = [method for method in BUILT_IN.values() if method.kind == "bound"]
    for method in solvers + bounds:
        for system in _easier_systems(instance, method):
            # A bound carries over from an easier system only if it holds there for any allocation.
            asked = effort if system is instance else replace(effort, allocation="agent")
            if not (method.solves or method.default(system)) or asked.why_not(method, system):
                continue
            try:
                built = asked.build(method, system)
            except InputError:  # The states of dp can outgrow their first estimate.
                if method.solves:
                    continue
                raise
            yield method, system, built
            effort = replace(effort, time_limit=(1 - method.share) * effort.time_limit)
            break


def _easier_systems(instance: Instance, method: Method) -> list[Instance]:
    """`instance`, and then others whose optimum is no lower. The easiest is worth only a quick bound."""
    systems = [instance, with_reliable_supply(instance)]
    if not method.solves and not method.share:
        systems.append(replace(systems[-1], ordering_cost=None, levels=0))
    return [system for system in systems if system is instance or system.options != instance.options]


def _why_no_bound(instance: Instance, effort: Effort) -> str:
    if instance.moves:
        return "every bound assumes that demand is independent between periods, and here its level moves"
    suited = [one for one in BUILT_IN.values() if one.kind == "bound" and one.default(instance)]
    left_out = [one for one in suited if not one.why_unsupported(instance)]
    reasons = "; ".join(f"{one.name} is left out, as {effort.why_not(one, instance)}" for one in left_out)
    return reasons or f"no bound supports {', '.join(instance.features)} together; see `ato-gym methods`"


def _contenders(instance: Instance, effort: Effort) -> dict[str, Method]:
    """By name, with the heuristic and the defaults first, since the time may run out."""
    suited = [one for one in methods("policy").values() if one.contends(instance) and one.allows(effort.allocation)]
    found = [one for one in suited if not effort.why_not(one, instance)]
    found.sort(key=lambda one: (one.name != "heuristic", not one.default(instance)))
    return {f"{one.name} (yours)" if one.name in BUILT_IN and not one.is_ours else one.name: one for one in found}


def _contest(instance: Instance, policies: dict[str, Any], bound: Bound, time_limit: float) -> Bracket:
    """The bracket of the policy that wins on one set of episodes, as measured on another."""

    def evaluator(steps: float, purpose: str, *played: Policy) -> MonteCarloEvaluator:
        affordable = instance.periods * 0.1 * max(time_limit, BUDGET) / episode_seconds(instance, *played)
        return MonteCarloEvaluator.with_budget(instance, int(min(steps, affordable)), 1, purpose)

    trial = evaluator(_TRIAL_STEPS, "tune", *policies.values())
    name = max(policies, key=lambda name: trial.profit(policies[name])[0])
    winner = policies[name]
    steps = max(_FINAL_STEPS * time_limit, _TRIAL_STEPS)
    purpose = "benchmark" if instance.history else "validate"  # Only that plays the test dates.
    bracket = Bracket(bound, name, *evaluator(steps, purpose, winner).profit(winner, warn_as=name))

    planner, sddp = policies.get("planner"), policies.get("sddp")
    if bound.kind == "dual" and planner:
        played = evaluator(2 * _TRIAL_STEPS, "validate", planner).transitions(winner)
        gain = sum(float(planner.allocation_gain(step).mean()) for step in played)
        bracket = replace(bracket, allocation=max(min(gain, bracket.width), 0.0))
        if bracket.allocation > abs(bracket.width) / 2:
            why = "much of the rest is that the bound chooses the allocation, and the environment does not look ahead"
            return replace(bracket, why_open=why)
    elif sddp:
        ahead = max(bracket.profit - sddp.bracket.profit, 0)
        return replace(bracket, allocation=max(sddp.bracket.allocation - ahead, 0.0), why_open=sddp.bracket.why_open)
    return bracket
