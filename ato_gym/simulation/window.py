"""Which periods of an episode count, and by how much.

An endless instance is measured by its long-run profit, so neither end of what is played may show in the result. After
a warm-up, the weight of a period rises from nothing and falls back to nothing as a squared sine (Hann's window). That
is the mean over plain windows of every length, so no period is the first or the last to count. Of all weights on a
span, these change least for their size, and so give least to a policy that moves its costs in time.
"""

from typing import NamedTuple

import numpy as np

from ato_gym._utils.errors import InputError, whole_number
from ato_gym._utils.intervals import half_width
from ato_gym.model.formulas import economic_order_quantity
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array

_LONGEST_WARM_UP = 1_000_000
_LONGEST_SPAN = 20_000  # Longer order cycles than this allows for are left to `window_error` and `drift_note`.
_CYCLES = 20  # in a span. The phase of k cycles moves the mean by about 1 / (pi k^3) of their cost.
_NEGLIGIBLE = 0.002  # of the cost of uncertainty


class Window(NamedTuple):
    """(P,) weights on each period that is played. The last two are contrasts, whose mean is 0 in a steady state."""

    warm_up: int
    weights: Array
    trend: Array  # the later periods less the earlier ones
    bend: Array  # these weights less those of a window that fades out faster

    @property
    def periods(self) -> int:
        return len(self.weights)


def window_of(instance: Instance, warm_up: int | None = None, periods: int | None = None) -> Window:
    """The discount factors of a finite instance, or the window after an endless one's `warm_up`.

    periods: stands in for the length of an endless instance's episode.
    """
    periods = periods or instance.periods
    warm_up = default_warm_up(instance, periods) if warm_up is None else checked_warm_up(instance, warm_up)
    if not instance.endless:
        nothing = np.zeros(instance.periods)
        return Window(0, instance.discount ** np.arange(instance.periods, dtype=float), nothing, nothing)
    rest = periods - warm_up  # of the episode. Where that is under half of it, a whole one counts.
    span = max(rest if 2 * rest >= periods else periods, _span_for_cycles(instance))
    if instance.history:  # Only so many periods are sure to lie in its split.
        span = instance.periods - instance.history.warm_up
    angle = np.pi * (np.arange(span) + 0.5) / span
    weights = _normalised(np.sin(angle) ** 2)
    trend = -2 * np.cos(angle) * weights
    bend = weights - _normalised(np.sin(angle) ** 4)
    if instance.history:  # Real dates differ, so a contrast between them says nothing of the window.
        trend = bend = np.zeros(span)
    return Window(warm_up, *(np.pad(values, (warm_up, 0)) for values in (weights, trend, bend)))


def _normalised(weights: Array) -> Array:
    return weights / weights.sum()


def default_warm_up(instance: Instance, periods: int | None = None) -> int:
    """A fifth of an episode, and at least two of the longest lead time; four where lost sales make the start echo."""
    if not instance.endless:
        return 0
    if instance.history:
        return instance.history.warm_up
    lead_times = 4 if instance.lost_sales else 2
    fifth = (periods or instance.periods) // 5
    return max(fifth, lead_times * (instance.longest_lead_time + 1), _outages(instance))


def _outages(instance: Instance) -> int:
    """The periods of five mean outages of the supplier who is slowest to recover."""
    return 0 if instance.recovery is None else min(int(5 / instance.recovery.min()), 100 * instance.periods)


def checked_warm_up(instance: Instance, warm_up: int | None) -> int:
    if warm_up and not instance.endless:
        raise InputError(f"a warm-up is for an endless instance; in {instance.name!r} every period counts")
    return default_warm_up(instance) if warm_up is None else whole_number("warm-up", warm_up, 0, _LONGEST_WARM_UP)


def _span_for_cycles(instance: Instance) -> int:
    """The shortest span that holds enough order cycles of the components, each weighed by what its cycle costs."""
    use, holding = instance.bom @ instance.riskless_demand[0], instance.holding_cost[0]
    fixed = np.zeros(len(use)) if instance.ordering_cost is None else instance.ordering_cost[0]
    cycles = (use > 0) & (holding > 0) & ((fixed > 0) | (instance.smallest_order > 0))
    if not cycles.any():
        return 0
    use, holding, fixed = use[cycles], holding[cycles], fixed[cycles]
    quantity = np.maximum(economic_order_quantity(fixed, use, holding), instance.smallest_order[cycles])
    # A fixed cost is paid a lead time before its order is of use, so that time belongs to its cycle.
    length = quantity / use + np.where(fixed > 0, instance.mean_lead_time[cycles], 0)
    spans = np.geomspace(_CYCLES, _LONGEST_SPAN, 200)
    leak = np.minimum(length / spans[:, None], 1) ** 3 @ _normalised(holding * quantity)
    return int(spans[leak <= _CYCLES**-3].min(initial=_LONGEST_SPAN))


def window_error(bends: Array) -> float:
    """How much the shape of the window may show in the mean, from each episode's `bend`. Chance is left out."""
    return 2 * max(abs(float(bends.mean())) - 1.5 * half_width(bends), 0.0)


def drift_note(trends: Array, bends: Array, scale: float) -> str:
    """A warning if the episodes' contrasts are beyond chance (four standard errors) and matter beside `scale`."""

    def is_real(contrasts: Array) -> bool:
        return bool(abs(contrasts.mean()) > max(2 * half_width(contrasts), _NEGLIGIBLE * scale, 1e-9))

    if is_real(trends):
        change, where = trends.mean(), "in the second half of an episode than in the first"
    elif is_real(bends):
        change, where = bends.mean(), "near the ends of an episode than in the middle"
    else:
        return ""
    return (
        f"it earns {'more' if change > 0 else 'less'} {where}, so this is not its long-run profit; if it settles at "
        "all, a longer warm-up, or more periods for a long order cycle, will show where"
    )
