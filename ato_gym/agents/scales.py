"""What training must know of an instance to need no tuning. All of it comes from the data, and none from the name."""

from typing import Any

import numpy as np

from ato_gym.envs.sizes import order_batch, order_levels
from ato_gym.model.formulas import economic_order_quantity
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array

_FEW_ACTIONS, _MANY_ACTIONS = 6, 10
_MOST_LAMBDA = 0.9
_EPISODE_SPANS = 15
_SHORTEST_WINDOW, _LONGEST_TAIL = 16, 40  # periods
_WIDEST_NOISE = 5  # typical orders
_MANY_COMPONENTS, _MANY_ENTRIES = 10, 30  # of the state
_LEAST_GROUP = 4  # environments
_MOST_ROLLOUT = 1_280_000  # items and edges, in all the systems and periods of a rollout, which bounds its memory
_USUAL_ROLLOUT = 32  # periods


def _use(instance: Instance) -> Array:
    return instance.typical_sizes[:, : len(instance.bom)]


def span(instance: Instance) -> float:
    """For how many periods an order has effects: the longest of 1 + lead time + the economic order cycle."""
    use, fixed = _use(instance)[0], instance.ordering_cost
    cycle = 0 if fixed is None else economic_order_quantity(fixed[0], use, instance.holding_cost[0]) / use
    return float(min(np.max(1 + instance.lead_time + cycle), instance.periods))


def window_periods(instance: Instance) -> tuple[int, int]:
    """The periods whose decisions `hdpo` learns from in one update, and those that it plays on to see their effects."""
    if not instance.endless:
        return instance.periods, 0
    tail = min(int(span(instance)) + 3, _LONGEST_TAIL)
    return max(tail, _SHORTEST_WINDOW), tail


def needs_shared_weights(instance: Instance) -> bool:
    """Whether a network with a weight for each entry of the state would learn too slowly."""
    state_size = sum(instance.bom.shape) + instance.lead_time.sum()
    return bool(len(instance.bom) >= _MANY_COMPONENTS and state_size > _MANY_ENTRIES)


def adapted(settings: dict[str, Any], instance: Instance, by_item: bool = False) -> dict[str, Any]:
    """Shipped settings, which are for a few actions with effects in one period, made to fit `instance`."""
    actions, periods = len(instance.components) + instance.priced * len(instance.products), span(instance)
    effort = min(max(1, actions / _FEW_ACTIONS, (7 + periods) / 8), 10)
    changed = {
        "steps": int(round(settings["steps"] * effort, -4)),
        "learning_rate": round(settings["learning_rate"] * min(1, max(_MANY_ACTIONS / actions, 0.25)), 6),
    }
    if "gae_lambda" in settings:
        changed["gae_lambda"] = round(min(1 - (1 - settings["gae_lambda"]) / periods, _MOST_LAMBDA), 3)
    if by_item:  # Each item is one more example for the same weights.
        size, group = sum(instance.bom.shape) + np.count_nonzero(instance.bom), settings.get("group", _LEAST_GROUP)
        size *= settings.get("rollout_steps", _USUAL_ROLLOUT)
        count = int(np.clip(_MOST_ROLLOUT // size // group * group, 2 * group, settings["environments"]))
        shrinking = settings.keys() & {"steps", "batch_size", "environments"}
        changed = {name: settings[name] * count // settings["environments"] for name in shrinking}
    return settings | changed


def training_discount(instance: Instance, look_ahead: float) -> float:
    """The instance's own. An endless one has none, so it looks `look_ahead` times as far as an order has effects."""
    return 1 - 1 / (1 + look_ahead * span(instance)) if instance.endless else instance.discount


def episode_lengths(instance: Instance, count: int) -> Array:
    """(count,) periods after which training starts afresh.

    Endless episodes are cut at staggered times. Otherwise an agent would hardly meet the start, forget how to get out
    of it, and spend long on the stock that its first, poor policy piled up.
    """
    cuts = np.linspace(0.5, 1.5, count) * _EPISODE_SPANS * span(instance)
    return np.minimum(np.ceil(cuts), instance.periods) if instance.endless else np.full(count, instance.periods)


def ordering_noise(instance: Instance) -> Array:
    """(I,) factors on exploration. Lumpy demand and long lead times make an action's range many orders wide."""
    order = (_use(instance) + order_batch(instance)).mean(axis=0)
    return np.clip(_WIDEST_NOISE * order / np.maximum(order_levels(instance)[1].mean(axis=0), 1e-300), 0.1, 1)


def first_logits(instance: Instance, choices: Array) -> Array:
    """For discrete actions: geometric orders that match the use on average. Uniform ones would pile up stock."""
    decay = np.zeros(len(choices))
    decay[: len(instance.bom)] = np.log1p(1 / np.maximum(_use(instance).mean(axis=0), 0.05))
    return np.concatenate([-rate * np.arange(count) for rate, count in zip(decay, choices, strict=True)])
