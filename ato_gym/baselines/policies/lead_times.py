"""The heuristic's levels under lead times. This is the project's own extension, not that of the paper's companion.

Problem (4) is solved once per period of assembly. Each component's level is the one ordered a lead time earlier, at
that period's cost, so it must also absorb the noise of the periods in between. At zero lead time this is (4).
On a large system, prices are set without the noise, and safety stocks are solved for a few periods only.
"""

from dataclasses import replace

import numpy as np

from ato_gym._kernels.sampling import derive_seed
from ato_gym.baselines.policies.batches import (
    batch_holding,
    list_cost,
    list_demand,
    overage_costs,
    part_shortage_costs,
    shortage_weight,
    usable_capacity,
    within_capacity,
)
from ato_gym.baselines.policies.lead_time_demand import (
    RARE,
    LeadTimeDemand,
    at_arrival,
    covered,
    is_supply_uncertain,
    periods_covered,
    use_variance,
    usual_lead_time,
)
from ato_gym.baselines.policies.safety_stock import best_safety_stock
from ato_gym.baselines.two_stage import Earlier, Solution, in_natural_units, overage_cost, single_period, solve_stage
from ato_gym.model.instance import Instance
from ato_gym.model.size import is_large
from ato_gym.model.types import AnyArray, Array
from ato_gym.simulation.scenarios import Scenarios, demands, deviations, joint_scenarios

_ENTRIES = 2_000  # of the bill of materials, in all the periods of a large system that are solved
_NOISY_OUTAGE = 8  # periods of a disruption whose demand is drawn; any more have their mean


def lead_time_levels(instance: Instance, count: int) -> tuple[Array, Array]:
    """(T, I) levels of stock on hand plus on order, and (T, J) list demands."""
    safety, demand = _solve(instance, count, instance.riskless_demand)
    return _levels(instance, safety, demand), demand


def extended_levels(instance: Instance, count: int) -> tuple[Array, Array]:
    """The same where the noise of counts and the cost of a lost sale depend on the prices, or a menu limits them.

    Prices are found first, with that noise and cost taken at the riskless demand; then the levels for those prices.
    """
    demand = instance.lower
    if (instance.lower < instance.upper).any():
        guess = instance.riskless_demand
        held = batch_holding(instance, guess)
        capacity, cost = usable_capacity(instance), instance.assembly_cost + np.vstack([held, held[-1]])
        if is_large(instance):
            cost[:-1] = [list_cost(instance, t) + held[t] - instance.parts_cost[t] for t in range(instance.periods)]
            demand = list_demand(replace(instance, assembly_cost=cost))
        else:
            demand = _solve(replace(instance, assembly_cost=cost, capacity=capacity), count, guess)[1]
            demand = within_capacity(instance, demand)
    levels = _levels(instance, _solve(instance, count, demand, fixed=True)[0], demand)
    if is_large(instance) or is_supply_uncertain(instance):
        # A component so cheap that it should be short in no scenario gets the level that would suit it alone.
        short = part_shortage_costs(instance, instance.discount * shortage_weight(instance, demand), demand)
        chance = at_arrival(instance, np.clip(overage_costs(instance) / short, RARE, 1))
        alone = (cover := LeadTimeDemand(instance, demand)).quantile(1 - chance[: len(cover.mean)])
        levels = np.where(chance * count < 1, np.maximum(levels, alone), levels)
    if instance.endless and not instance.lost_sales:  # Orders queue for capacity; this is Kingman's mean length.
        variance, spare = use_variance(instance, slice(None), demand), instance.capacity - demand @ instance.bom.T
        levels = levels + variance / (2 * np.maximum(spare, 0.1 * np.sqrt(variance) + 1e-12))
    return levels, demand


def _levels(instance: Instance, safety: Array, demand: Array) -> Array:
    # An order that would arrive too late is never placed, but its level still says when prices should fall.
    return covered(instance, demand @ instance.bom.T) + at_arrival(instance, safety)


def _solve(instance: Instance, count: int, guess: Array, fixed: bool = False) -> tuple[Array, Array]:
    """(T, I) safety stocks by period of assembly, and (T, J) list demands, which are `guess` if it is `fixed`."""
    demand, safety, periods = guess.copy(), np.zeros_like(instance.holding_cost), _periods(instance)
    weight, solved = shortage_weight(instance, guess), dict[tuple[Instance, bytes], Solution]()
    linear = fixed and (is_large(instance) or is_supply_uncertain(instance) or instance.allocation != "myopic")
    for t in periods.tolist():
        stage, unit, noise, earlier = _assembly_problem(instance, t, count, demand)
        if instance.lost_sales:
            stage = replace(stage, shortage_cost=stage.shortage_cost + weight[t] - stage.allocation_weight)
        if fixed:
            stage = replace(stage, lower=guess[None, t] / unit, upper=guess[None, t] / unit)
        key = stage, np.hstack([noise.shocks, *earlier]).astype(np.float32).tobytes()
        if key not in solved:
            solved[key] = _at_prices(instance, stage, noise, earlier) if linear else solve_stage(stage, noise, earlier)
        solution, rows = in_natural_units(solved[key], instance, t, unit), slice(None) if instance.endless else t
        demand[rows] = guess[t] if fixed else solution.demand
        safety[rows] = solution.level - instance.bom @ solution.demand
    if len(periods) < instance.periods and not instance.endless:  # The others follow, in standard deviations.
        ordered = np.maximum(np.arange(instance.periods)[:, None] - usual_lead_time(instance), 0)
        spread = np.take_along_axis(LeadTimeDemand(instance, demand).spread, ordered, axis=0) + 1e-12
        safety = spread * np.transpose(
            [np.interp(range(len(spread)), periods, z) for z in (safety / spread)[periods].T]
        )
    return safety, demand


def _periods(instance: Instance) -> AnyArray:
    """The periods of assembly that are solved. In a large system they are a few that the slowest order can reach."""
    if instance.endless or not is_large(instance):
        return np.arange(1 if instance.endless else instance.periods)
    count = min(1 + _ENTRIES // int(np.count_nonzero(instance.bom)), 6)
    first = min(instance.longest_lead_time, instance.periods - 1)
    return np.unique(np.linspace(first, instance.periods, 2 * count + 1)[1::2].astype(int))


def _at_prices(instance: Instance, stage: Instance, noise: Scenarios, earlier: Earlier) -> Solution:
    """Problem (4) assumes the myopic allocation. Stock counts as cheaper where another rule makes a shortage dearer."""
    bom, demand, weight = stage.bom, stage.lower[0], stage.discount * stage.allocation_weight
    least, by_rule = (
        part_shortage_costs(instance, weight, demand, rule)[0] for rule in ("myopic", instance.allocation)
    )
    overage, surprise = np.maximum(overage_cost(stage, 0), 0) * least / by_rule, deviations(noise.shocks, demand)
    missing, most = surprise @ bom.T + earlier.use, np.maximum(demand + surprise, 0) + earlier.backlog
    return Solution(
        best_safety_stock(bom, overage, weight[0], missing, most, noise.probabilities) + bom @ demand, demand, 0
    )


def _assembly_problem(
    instance: Instance, t: int, count: int, demand: Array
) -> tuple[Instance, float, Scenarios, Earlier]:
    """The arguments of `solve_stage` for assembly in period t, and their unit, after the (T, J) list demands."""
    bom, items = instance.bom, np.arange(len(instance.components))
    # The starting stock stands in for orders before period 0. All periods of an endless instance are like period 0.
    lead, longest = (
        usual_lead_time(instance),
        instance.longest_lead_time + _NOISY_OUTAGE * (instance.failure is not None),
    )
    if not instance.endless:
        lead, longest = np.minimum(lead, t), min(longest, t)
    window, ordered = [max(t - ago, 0) for ago in range(longest, -1, -1)], np.maximum(t - lead, 0)
    shocks, probabilities = joint_scenarios(instance, window, count)
    waited, usual = lead[None], lead
    if is_supply_uncertain(instance):
        copies = -(-count // len(probabilities))
        shocks, probabilities = np.repeat(shocks, copies, axis=1), np.repeat(probabilities, copies) / copies
        (lengths, chances), left = periods_covered(instance), np.inf if instance.endless else instance.periods - ordered
        waited = np.minimum(_covered_at_random(instance, len(probabilities)), left) - 1
        usual = (chances * np.minimum(lengths, left)).sum(axis=0) - 1
    drawn = np.array([demands(instance, rows, demand[k]) for k, rows in zip(window, shocks, strict=True)])
    surprise, rows, slowest = drawn - demand[window, None], shocks[0, :, :1] * 0, waited.max(axis=1, keepdims=True)
    use, backlog = rows + (waited - usual) * (bom @ demand[t]), rows + np.maximum(slowest - longest, 0) * demand[t]
    for ago in range(longest, 0, -1):
        use += surprise[-1 - ago] @ bom.T * (ago <= waited)
        backlog += drawn[-1 - ago] * (ago <= slowest)
    cost = instance.procurement_cost[[ordered, ordered + 1], items] / instance.discount**lead
    if t + 1 == instance.periods:
        cost[1] = instance.procurement_cost[-1]
    stage, unit = single_period(instance, t)
    stage = replace(stage, procurement_cost=cost, capacity=instance.capacity[None, ordered, items] / unit)
    now = np.column_stack([np.zeros(len(backlog)), surprise[-1]]) if instance.counts else shocks[-1]
    noise = Scenarios(now / np.r_[1, np.full(bom.shape[1], unit)], probabilities)
    return stage, unit, noise, Earlier(backlog / unit, use / unit)


def _covered_at_random(instance: Instance, count: int) -> AnyArray:
    """(count, I) draws of `periods_covered`: each component's quantiles, shuffled."""
    lengths, chances = periods_covered(instance)
    places = np.transpose([np.searchsorted(own, (np.arange(count) + 0.5) / count) for own in chances.cumsum(axis=0).T])
    return np.random.default_rng(derive_seed("solve", 0)).permuted(lengths[places, 0], axis=0)
