"""The coordinated heuristic: what its rule is told each period, and the search for the rule's few settings."""

from statistics import NormalDist

import numpy as np

from ato_gym._kernels.sampling import derive_seed
from ato_gym._kernels.simulator import Simulator
from ato_gym._utils.errors import InputError
from ato_gym.baselines.cache import cached
from ato_gym.baselines.methods import why_unsupported
from ato_gym.baselines.policies.coordinated import rule
from ato_gym.baselines.policies.coordinated.descent import tuned_settings
from ato_gym.baselines.policies.coordinated.levels import CoordinatedLevels
from ato_gym.baselines.policies.coordinated.plan import riskless_plan
from ato_gym.baselines.policies.lead_time_demand import use_variance
from ato_gym.baselines.search import evolution_strategy
from ato_gym.baselines.solvers.dp.size import why_backlog_grows
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.instances.states import checked_state
from ato_gym.model.instance import Instance
from ato_gym.model.options import Option
from ato_gym.model.types import Array, Decision, State

_FINITE_ONLY = {Option.PRICING, Option.CAPACITY}
_ENDLESS_ONLY = {Option.WHOLE_UNITS, Option.PRIORITY, Option.FCFS}
_BEYOND = 3  # periods looked at from the slowest arrival on
_PERIODS_EACH = 1_200
# Logarithms or log-odds of: softness, width, its decay, the persistence of a price change, strength and premium.
_SHARED = np.array([-0.7, -0.2, -1.5, 0.5, 0.0, 0.0])


class CoordinatedHeuristic:
    """Prices on the stock that is coming, and does not order a quick component that must wait for a slow one.

    Its `settings` are tuned by simulation, on noise that no benchmark uses. That takes seconds, once.
    An endless instance has fixed demand, and gets the rule of `CoordinatedLevels`.
    """

    note = "ato-gym's own heuristic for lead times"

    def __init__(self, instance: InstanceLike) -> None:
        self.instance = instance = load_instance(instance)
        if reason := why_unsupported("coordinated", instance) or why_not_coordinated(instance):
            raise InputError(f"coordinated does not apply to {instance.name!r}: {reason}; use `heuristic`")
        self._rule = CoordinatedLevels(instance) if instance.endless else _Rule(instance)
        self.settings = cached(tuned_settings if instance.endless else _searched, instance)["settings"]

    def decide(self, state: State) -> Decision:
        return self._rule.decide(checked_state(self.instance, state), self.settings)


def why_not_coordinated(instance: Instance) -> str | None:
    """Each of the two rules supports some of the options that the table of methods lists."""
    beyond = instance.options & (_FINITE_ONLY if instance.endless else _ENDLESS_ONLY)
    if names := [option.value for option in Option if option in beyond]:
        return f"it has {' and '.join(names)} with {'no' if instance.endless else 'a'} last period"
    return why_backlog_grows(instance)


class _Rule:
    def __init__(self, instance: Instance) -> None:
        plan = cached(riskless_plan, instance)
        self.instance, self.demand = instance, plan["demand"]
        self.outlooks = [_outlook(instance, t, **plan) for t in range(instance.periods)]

    def decide(self, state: State, settings: Array) -> Decision:
        """System n is decided by row n mod M of the (M, 2 I + 6) `settings`."""
        view, position = self.outlooks[state.period], state.position
        periods, components = view.spread.shape
        arrived = np.zeros((position.size // components, periods, components))
        if state.pipeline is not None:
            arrived[:, : state.pipeline.shape[-2]] = state.pipeline[..., :periods, :]
        arrived[:, 0] += state.inventory
        backlog = np.array(state.backlog, ndmin=2, order="C")
        order, change = rule.decide(view, _parameters(settings, periods), arrived.cumsum(axis=1), backlog)
        demand = self.demand[state.period] + change.reshape(state.backlog.shape)
        return Decision(position + order.reshape(position.shape), demand)


def _parameters(settings: Array, periods: int) -> rule.RuleParameters:
    settings = np.atleast_2d(settings)
    safety, scarce = np.split(settings[:, : -len(_SHARED)], 2, axis=1)
    softness, width, decay, persistence, strength, premium = np.exp(settings[:, -len(_SHARED) :]).T[..., None]
    k = np.arange(periods)
    carried = np.cumsum((persistence / (1 + persistence)) ** k, axis=1)
    values = safety, scarce, softness[:, 0], width / (k + 1) ** decay, carried, strength[:, 0], premium[:, 0]
    return rule.RuleParameters(*(np.array(value, order="C") for value in values))


def _outlook(instance: Instance, t: int, demand: Array, ahead: Array, premium: Array) -> rule.Outlook:
    bom, lead, alpha, periods = instance.bom, instance.lead_time, instance.discount, instance.periods
    window = slice(t, min(t + instance.longest_lead_time + _BEYOND, periods))
    k = np.arange(window.stop - t)[:, None]
    ordered, can_arrive = np.maximum(k - lead, 0), k >= lead
    holding, weight = instance.holding_cost[window], np.maximum(instance.allocation_weight[window], 0)
    per_unit = np.where(bom > 0, weight[:, None] / np.where(bom > 0, bom, 1), np.inf)
    cost = instance.procurement_cost
    replacement = np.where(t + lead < periods, cost[t], alpha ** (periods - t) * cost[-1]) / alpha
    step = 1e-5 * instance.typical_sizes[t, len(bom) :]
    revenue = instance.curve.marginal_revenue(t, demand[t] + np.vstack([0 * step, np.diag(step)]))
    numbers = {
        "bom": bom,
        "demand": demand[window].cumsum(axis=0),
        "spread": np.sqrt(use_variance(instance, window, demand[window]).cumsum(axis=0))
        + 1e-3 * instance.typical_sizes[t, : len(bom)],
        "supply": np.where(can_arrive, np.take_along_axis(instance.capacity[window].cumsum(axis=0), ordered, 0), 0),
        "ahead": np.take_along_axis(ahead[window], ordered, 0),
        "holding": alpha**k * holding,
        "waiting": alpha**k * np.maximum(weight - (holding * can_arrive) @ bom, 0),
        "margin": revenue[0] - instance.assembly_cost[t] - replacement @ bom,
        "premium": premium[t] @ bom / alpha,
        "curvature": (revenue[0] - revenue[1:]) / step[:, None],
        "least": instance.lower[t] - demand[t],
        "most": instance.upper[t] - demand[t],
    }
    return rule.Outlook(
        lead_time=np.array(lead, np.int64),
        sequence=np.argsort(-lead, kind="stable"),
        yielding=np.argsort(per_unit, axis=2, kind="stable"),
        **{name: np.array(values, float, order="C") for name, values in numbers.items()},
    )


def _first_guess(instance: Instance) -> Array:
    """Most of the newsvendor's safety stock, since prices absorb some of the noise."""
    weight = np.maximum(instance.allocation_weight.mean(axis=0), 1e-12)
    service = np.clip(1 - instance.holding_cost.mean(axis=0) * (instance.bom / weight).max(axis=1), 0.1, 0.999)
    safety = np.vectorize(NormalDist().inv_cdf)(service)
    return np.r_[0.6 * safety, 0.5 * safety, _SHARED]


def _searched(instance: Instance) -> dict[str, Array]:
    """Each round's candidates meet the same fresh noise."""
    policy, simulator, seed = _Rule(instance), Simulator(instance), derive_seed("solve", 1)
    first, episodes = _first_guess(instance), max(_PERIODS_EACH // instance.periods, 4)

    def score(candidates: Array, turn: int) -> Array:
        state, gains = simulator.start(episodes * len(candidates)), np.zeros(episodes * len(candidates))
        for t in range(instance.periods):
            shocks = np.repeat(simulator.shocks(seed, episodes, t, turn), len(candidates), axis=0)
            step = simulator.step(state, policy.decide(state, candidates), shocks)
            state, gains = step.state, gains + instance.discount**t * step.gain
        return gains.reshape(episodes, -1).mean(axis=0)

    scales = np.r_[np.ones(len(first) - len(_SHARED)), np.full(len(_SHARED), 1.5)]
    return {"settings": evolution_strategy(score, first, scales, seed)}
