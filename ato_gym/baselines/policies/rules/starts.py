"""Where the search for a rule begins: at our untuned policies, written as rules of its kind."""

from dataclasses import replace

import numpy as np

from ato_gym.baselines.policies.batches import batches, list_demand
from ato_gym.baselines.policies.coordinated.descent import has_gradient, tuned_base_stock
from ato_gym.baselines.policies.heuristic import DecouplingHeuristic
from ato_gym.baselines.policies.lead_time_demand import at_arrival, usable, use_variance
from ato_gym.baselines.policies.rules.policy import Rule, Settings
from ato_gym.baselines.policies.rules.service_level import ServiceLevelPolicy
from ato_gym.model.instance import Instance


def starting_rules(instance: Instance, name: str) -> list[Rule]:
    """The heuristic at its list prices, `service-level`, and the levels of a gradient descent where there is one."""
    # Only an (s, S) rule can put an order off, so the others start as though orders had no fixed cost.
    planned = instance if name == "s-S" else replace(instance, ordering_cost=None)
    starts = [_heuristic(DecouplingHeuristic(instance), planned), ServiceLevelPolicy(planned).settings]
    if has_gradient(instance):
        levels = tuned_base_stock(instance)[None]
        starts.append(Settings(levels, levels, np.full_like(levels, np.inf), instance.lower))
    if name == "capped-base-stock":  # A tight cap goes with other levels, which small steps may not reach.
        starts += [_with_tight_cap(instance, start) for start in starts]
    else:
        starts = [start._replace(cap=np.full_like(start.cap, np.inf)) for start in starts]
    return [_as_rule(instance, start) for start in starts]


def never_ordering(instance: Instance) -> Rule:
    """A rule whose level is out of reach of any backlog."""
    level = np.broadcast_to(-1e9 * instance.typical_sizes[:, : len(instance.bom)].max(axis=0), instance.capacity.shape)
    return _as_rule(instance, Settings(level, level, np.full(level.shape, np.inf), list_demand(instance)))


def _as_rule(instance: Instance, settings: Settings) -> Rule:
    """With no reserves. One period serves for all of an endless instance."""
    periods = slice(1 if instance.endless else None)
    return Rule(Settings(*(part[periods] for part in settings)), np.zeros(len(instance.products)))


def _heuristic(heuristic: DecouplingHeuristic, instance: Instance) -> Settings:
    slack, extra, most = batches(instance, heuristic.safety_stock, heuristic.list_demand)
    level = usable(instance, heuristic.base_stock + extra)
    point = heuristic.base_stock - slack
    if instance.whole_units:  # The heuristic orders below its point, and a rule at its point too.
        point = np.ceil(point) - 1
    waits = np.zeros(level.shape, bool) if instance.ordering_cost is None else instance.ordering_cost > 0
    return Settings(np.where(waits, np.minimum(point, level), level), level, most, heuristic.list_demand)


def _with_tight_cap(instance: Instance, start: Settings) -> Settings:
    demand = np.broadcast_to(start.expected_demand, instance.lower.shape)
    cap = demand @ instance.bom.T + np.sqrt(use_variance(instance, slice(None), demand)) / 2
    return start._replace(cap=usable(instance, at_arrival(instance, cap), up=True))
