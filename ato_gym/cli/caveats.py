"""What to know before acting on a decision."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ato_gym._utils.text import quoted
from ato_gym.evaluation.promise import service_caveat
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array, State

if TYPE_CHECKING:
    from ato_gym.data.fitting.origin import Origin

Note = tuple[Sequence[str], str]  # the products whose price it concerns, and a sentence
_NEAR = 0.005  # of a range's width
_MOST_ALIKE = 8  # notes on single products' prices


def fit_of(instance: Instance) -> "Origin | None":
    """What an instance that `fit` wrote was made from."""
    if "fitted" not in instance.to_dict():  # Reading it needs pandas, which is slow to import.
        return None
    from ato_gym.data.fitting.origin import origin_of

    return origin_of(instance)


def caveats(instance: Instance, state: State, expected_demand: Array) -> list[Note]:
    """Prices at an edge, limits on orders and, for an instance that `fit` wrote, what it assumed and promised."""
    origin = fit_of(instance)
    notes = _edges(instance, state.period, expected_demand, origin.prices if origin else {})
    sentences = []
    if caveat := service_caveat(instance):
        sentences.append(f"{caveat[0].upper()}{caveat[1:]}.")
    if origin:
        notes += _assumed_prices(instance, state.period, origin.assumed)
        if costs := " and ".join(key for key in ("holding", "shortage") if key in origin.assumed):
            sentences.append(f"The safety stock rests on assumed {costs} costs.")
    if state.supplier_up is not None and not state.supplier_up.all():
        down = [instance.components[i] for i in np.flatnonzero(state.supplier_up == 0)]
        sentences.append(f"Nothing can be ordered of {quoted(down)}, whose supplier is down.")
    if instance.minimum_order is not None or instance.batch is not None:
        sentences.append("Orders are rounded to the nearest that the minimum orders and batches allow.")
    if instance.fill_rate is not None and instance.fill_rate.any():
        sentences.append("Of the baselines, only --policy service-level aims at the instance's fill-rate targets.")
    return notes + [((), sentence) for sentence in sentences]


def _assumed_prices(instance: Instance, period: int, assumed: dict[str, list[str]]) -> list[Note]:
    guessed = np.isin(instance.components, assumed.get("procurement", []))
    resting = (guessed @ instance.bom > 0) | np.isin(instance.products, assumed.get("assembly", []))
    resting &= (instance.upper > instance.lower)[period]
    if not resting.any():
        return []
    products = [instance.products[j] for j in np.flatnonzero(resting)]
    costs = " and ".join(key for key in ("procurement", "assembly") if key in assumed)
    whose = "Every price" if resting.all() else f"The price of {quoted(products)}"
    return [(products, f"{whose} rests on assumed {costs} costs; look for ASSUMED in the instance file.")]


def in_brief(notes: Sequence[Note]) -> list[str]:
    """The sentences, with one in place of many on the prices of single products."""
    single = [products[0] for products, _ in notes if len(products) == 1]
    if len(single) <= _MOST_ALIKE:
        return [sentence for _, sentence in notes]
    many = f"The prices of {quoted(single)} are fixed or at an edge of their range; --out has a note for each."
    return [many, *(sentence for products, sentence in notes if len(products) != 1)]


def _edges(instance: Instance, period: int, expected_demand: Array, seen: dict[str, Array]) -> list[Note]:
    notes: list[Note] = []
    prices = instance.price(period, expected_demand)
    for j, name in enumerate(instance.products):
        lower, upper = instance.lower[period, j], instance.upper[period, j]
        cheapest, dearest = seen.get(name, (-np.inf, np.inf))
        margin = _NEAR * (dearest - cheapest) if name in seen else 0.0
        high = expected_demand[j] <= lower + _NEAR * (upper - lower) or prices[j] >= dearest - margin
        low = expected_demand[j] >= upper - _NEAR * (upper - lower) or prices[j] <= cheapest + margin
        if cheapest == dearest:
            notes.append(([name], f"The price of {name!r} never moved in the history, so it is kept."))
        elif upper > lower and (high or low):
            history = f"the history supports (it has seen {cheapest:g} to {dearest:g}); a better one may lie beyond"
            limit = history if name in seen else "the instance allows"
            notes.append(
                ([name], f"The price of {name!r} is at the {'top' if high else 'bottom'} edge of what {limit}.")
            )
    return notes
