"""The heuristic's list demands and levels, from problem (4): first the prices, and then the levels at those prices.

Problem (4) is solved once per period of assembly. With lead times, which are this project's own extension, each
component's level is the one ordered a lead time earlier, at that period's cost, so it must also absorb the noise of the
periods in between. The larger the system, the fewer periods are solved, and the others are interpolated.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ato_gym._kernels.sampling import derive_seed
from ato_gym.baselines.policies.batches import (
    batch_holding,
    no_noise_demand,
    part_shortage_costs,
    shortage_weight,
    supply_variance,
    usable_capacity,
    within_capacity,
)
from ato_gym.baselines.policies.lead_time_demand import (
    LeadTimeDemand,
    at_arrival,
    covered,
    is_supply_uncertain,
    periods_covered,
    use_variance,
    usual_lead_time,
)
from ato_gym.baselines.policies.safety_stock import best_safety_stock
from ato_gym.baselines.two_stage import Earlier, in_natural_units, single_period, solve_stage
from ato_gym.model.formulas import overage_costs, stockout_chance
from ato_gym.model.instance import Instance
from ato_gym.model.options import Option
from ato_gym.model.size import affordable
from ato_gym.model.types import AnyArray, Array
from ato_gym.simulation.scenarios import Scenarios, demands, deviations, is_enumerable, joint_scenarios

_SCENARIOS = 2_048  # for the levels
_MOST_FOR_PRICES, _FEWEST_FOR_PRICES = 512, 8  # scenarios; a small error in a price costs far less than one in a level
# For each component, product and entry of the bill of materials: one period's levels, and one scenario of its prices.
_LEVEL_SECONDS, _PRICE_SECONDS = 1e-3, 5e-5
_NOISY_OUTAGE = 8  # periods of a disruption whose demand is drawn; any more have their mean


class AssemblyProblem(NamedTuple):
    """Problem (4) for one period of assembly, with quantities in multiples of `unit`."""

    stage: Instance
    unit: float
    noise: Scenarios
    earlier: Earlier
    waited: AnyArray  # (K, I) or (1, I) periods whose use has not been replaced, besides this one


def heuristic_levels(instance: Instance, scenarios: int | None) -> tuple[Array, Array]:
    """(T, I) levels of stock on hand plus on order, and (T, J) list demands."""
    demand = _list_demand(instance, scenarios)
    count, use = scenarios or _SCENARIOS, demand @ instance.bom.T
    # An order that would arrive too late is never placed, but its level still says when prices should fall.
    levels = covered(instance, use) + at_arrival(instance, _safety_stock(instance, count, demand))
    if is_supply_uncertain(instance) or not is_enumerable(instance):
        levels = _beyond_the_sample(instance, count, demand, levels)
    if instance.endless and not instance.lost_sales:  # Orders queue for capacity; this is Kingman's mean length.
        variance = use_variance(instance, slice(None), demand) + supply_variance(instance, use)
        spare = instance.largest_order * instance.availability - use
        levels = levels + variance / (2 * np.maximum(spare, 0.1 * np.sqrt(variance) + 1e-12))
    return levels, demand


def solved_periods(instance: Instance) -> AnyArray:
    """The periods of assembly that are solved: all, or as many as the work allows of those that any order can reach."""
    count = affordable(
        _LEVEL_SECONDS * _entries(instance), most=1 if instance.endless else instance.periods, share=0.05
    )
    if instance.endless or count == instance.periods:
        return np.arange(count)
    first = min(instance.longest_lead_time, instance.periods - count)
    return np.unique(np.linspace(first, instance.periods, 2 * count + 1)[1::2].astype(int))


def _entries(instance: Instance) -> int:
    return sum(instance.bom.shape) + int(np.count_nonzero(instance.bom))


def _in_all_periods(instance: Instance, values: Array, scale: Array) -> Array:
    """(T, n) `values` of the solved periods, with the others interpolated in multiples of the (T, n) `scale`."""
    periods, scale = solved_periods(instance), scale + 1e-9 * scale.max() + 1e-100
    multiples = (values / scale)[periods]
    return scale * np.transpose([np.interp(range(instance.periods), periods, column) for column in multiples.T])


def _list_demand(instance: Instance, scenarios: int | None) -> Array:
    """(T, J) q of problem (4). The noise of counts and the cost of a lost sale are those of the riskless demand."""
    if Option.PRICING not in instance.options:
        return instance.lower
    held = batch_holding(instance, instance.riskless_demand)
    dearer = replace(instance, assembly_cost=instance.assembly_cost + np.vstack([held, held[-1]]))
    pricing = replace(dearer, capacity=usable_capacity(instance), minimum_order=None, batch=None)
    demand, weight = instance.riskless_demand.copy(), shortage_weight(pricing, instance.riskless_demand)
    periods, solved = solved_periods(instance), {}
    seconds = _PRICE_SECONDS * _entries(instance) * len(periods)
    count = scenarios or affordable(seconds, most=_MOST_FOR_PRICES, least=_FEWEST_FOR_PRICES, share=0.1)
    for t in periods.tolist():
        stage, unit, noise, earlier, _ = _assembly_problem(pricing, t, count, demand)
        if instance.lost_sales:
            stage = replace(stage, shortage_cost=stage.shortage_cost + weight[t] - stage.allocation_weight)
        if (key := (stage, _rounded(noise.shocks, *earlier))) not in solved:
            solved[key] = solve_stage(stage, noise, earlier, smallest=False)
        demand[t] = in_natural_units(solved[key], instance, t, unit).demand
    demand = _in_all_periods(instance, demand, no_noise_demand(dearer))
    return within_capacity(instance, np.clip(demand, instance.lower, instance.upper))


def _safety_stock(instance: Instance, count: int, demand: Array) -> Array:
    """(T, I) by period of assembly, from problem (4) at the (T, J) list demands."""
    bom, safety, weight = instance.bom, np.zeros_like(instance.holding_cost), shortage_weight(instance, demand)
    # Problem (4) assumes the myopic allocation. Stock counts as cheaper where another rule makes a shortage dearer.
    myopic = part_shortage_costs(replace(instance, allocation="myopic"), demand)
    cheaper = myopic / part_shortage_costs(instance, demand)
    solved = {}
    for t in solved_periods(instance).tolist():
        stage, unit, noise, earlier, waited = _assembly_problem(instance, t, count, demand)
        surprise = deviations(noise.shocks, demand[t] / unit)
        program = (
            np.maximum(overage_costs(stage)[0], 0) * cheaper[t],
            instance.discount * _weights_in_outages(instance, t, demand[t], weight[t], waited),
            surprise @ bom.T + earlier.use,
            np.maximum(demand[t] / unit + surprise, 0) + earlier.backlog,
        )
        if (key := _rounded(*program)) not in solved:
            solved[key] = best_safety_stock(bom, *program, noise.probabilities)
        safety[t] = unit * solved[key]
    spread = np.broadcast_to(LeadTimeDemand(instance, demand).spread, safety.shape)
    ordered = np.maximum(np.arange(instance.periods)[:, None] - usual_lead_time(instance), 0)
    return _in_all_periods(instance, safety, np.take_along_axis(spread, ordered, axis=0))


def _rounded(*arrays: Array | float) -> bytes:
    """A key that is the same for periods that differ only in scale."""
    return b"".join(np.asarray(array, np.float32).tobytes() for array in arrays)


def _weights_in_outages(instance: Instance, t: int, demand: Array, usual: Array, waited: AnyArray) -> Array:
    """(K, J) costs of a shortage in each scenario, or the (J,) `usual` ones where outages do not change them.

    Where sales are lost, one more unit saves one sale in a whole outage, and the other parts do not pile up.
    """
    if not instance.lost_sales or instance.recovery is None:
        return usual
    is_out, holding = waited > instance.lead_time, instance.holding_cost[t]
    loss = instance.allocation_weights(t, instance.price(t, demand)) - holding @ instance.bom
    length = is_out / instance.recovery @ (instance.bom > 0)
    in_outage = is_out * holding @ instance.bom + loss / np.maximum(length, 1)
    return np.where(length > 0, np.minimum(in_outage, usual), usual)


def _beyond_the_sample(instance: Instance, count: int, demand: Array, levels: Array) -> Array:
    """(T, I) `levels`, raised for components so cheap that they should be short in none of the `count` scenarios.

    Such a level gains what the newsvendor's does from the sample's last quantile to its own.
    """
    cover, overage = LeadTimeDemand(instance, demand), overage_costs(instance)
    chance = at_arrival(instance, stockout_chance(overage, part_shortage_costs(instance, demand)))
    alone = cover.newsvendor_level(chance)
    raised = levels + np.maximum(alone - cover.newsvendor_level(1 / count), 0)
    is_paper_s_model = instance.options <= {Option.PRICING, Option.CAPACITY}  # It gives a free part its least level.
    return np.where(overage > 0, raised, levels if is_paper_s_model else np.maximum(levels, alone))


def _assembly_problem(instance: Instance, t: int, count: int, demand: Array) -> AssemblyProblem:
    """The problem of period t on about `count` scenarios, after the (T, J) list demands."""
    bom, items = instance.bom, np.arange(len(instance.components))
    # The starting stock stands in for orders before period 0. All periods of an endless instance are like period 0.
    lead = usual_lead_time(instance)
    longest = instance.longest_lead_time + (0 if instance.failure is None else _NOISY_OUTAGE)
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
    return AssemblyProblem(stage, unit, noise, Earlier(backlog / unit, use / unit), waited)


def _covered_at_random(instance: Instance, count: int) -> AnyArray:
    """(count, I) draws of `periods_covered`: each component's quantiles, shuffled."""
    lengths, chances = periods_covered(instance)
    places = np.transpose([np.searchsorted(own, (np.arange(count) + 0.5) / count) for own in chances.cumsum(axis=0).T])
    return np.random.default_rng(derive_seed("solve", 0)).permuted(lengths[places, 0], axis=0)
