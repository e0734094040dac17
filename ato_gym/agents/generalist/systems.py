"""The generated systems on which the generalist is trained. None is a test system or a built-in."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ato_gym.instances.generated import MOST_COMPONENTS, MOST_LEAD_TIME, MOST_PRODUCTS, SPLITS, draw_system, log_uniform
from ato_gym.instances.schema import parse_instance
from ato_gym.model.instance import Instance

Content = dict[str, Any]  # of an instance file
Rng = np.random.RandomState

_PLAIN = {"endless": True, "whole": True, "lost": False, "ordering": False, "curve": "fixed", "rarity": 0.3}
_HARD = _PLAIN | {"lost": True, "ordering": True, "curve": "linear", "menu": True}
_PRICED = _PLAIN | {"endless": False, "whole": False, "curve": "linear", "menu": False}
_DRIFTING, _STEADY, _EMPTY = 0.22, 0.1, 0.1  # shares of the systems


def _any_options(rng: Rng) -> Content:
    components = rng.randint(1, MOST_COMPONENTS + 1)
    products = rng.randint(1, min(components + 1, MOST_PRODUCTS) + 1)
    return draw_system(rng, components, products, rng.randint(MOST_LEAD_TIME + 1), rarity=1.3)


def _one_item(rng: Rng) -> Content:
    traits = _PLAIN | {"lost": rng.rand() < 0.8, "ordering": rng.rand() < 0.2, "volume": rng.uniform(2, 8)}
    return draw_system(rng, 1, 1, rng.randint(10), **traits, holding_rate=log_uniform(rng, 0.03, 0.4))


def _lumpy(rng: Rng) -> Content:
    traits = _HARD | {"volume": rng.uniform(0.8, 4), "holding_rate": rng.uniform(0.02, 0.08), "cost_range": 4}
    return draw_system(rng, rng.randint(4, 13), rng.randint(2, 7), rng.randint(2, 8), **traits)


def _thin_margins(rng: Rng) -> Content:
    traits = _PRICED | {"holding_rate": log_uniform(rng, 0.1, 0.8), "margin_periods": rng.uniform(0, 2)}
    return draw_system(rng, rng.randint(2, 8), rng.randint(1, 6), rng.choice([0, 0, 2]), **traits)


def _rival_products(rng: Rng) -> Content:
    traits = _PLAIN | {"lost": rng.rand() < 0.3, "volume": rng.uniform(2, 20), "holding_rate": 0.1, "sparsest": 1.0}
    content = draw_system(rng, rng.randint(1, 5), rng.randint(2, 5), rng.randint(1, 7), **traits)
    content["costs"]["shortage"] *= log_uniform(rng, 0.2, 4, len(content["products"]))
    return content


def _large(rng: Rng, options: Content) -> Content:
    """Like a firm's supply chain: cheap to hold, and with a service level that its products often share."""
    components = int(log_uniform(rng, 10, 400))
    products = int(log_uniform(rng, 2, min(components / 3 + 3, 48)))
    traits = options | {
        "volume": log_uniform(rng, 6, 1500),
        "volume_range": rng.uniform(1.3, 10),
        "holding_rate": rng.uniform(0.003, 0.01),
        "cost_range": log_uniform(rng, 1.3, 60),
        "lumpiest": rng.choice([0.6, 2.2]),
        "sparsest": min(1 + products, 16),
        "modules": int(log_uniform(rng, min(2 * products, components), components + 1)),
        "lead_time_skew": log_uniform(rng, 0.7, 5),
    }
    content = draw_system(rng, components, products, int(log_uniform(rng, 1.5, 18)), **traits)
    content["allocation"] = "myopic"  # Serving many products in turn is slow on tensors.
    if rng.rand() < 0.5:
        content["costs"]["shortage"] = content["costs"]["holding"] @ content["bom"] * log_uniform(rng, 5, 70)
    return content


def _large_and_hard(rng: Rng) -> Content:
    return _large(rng, _HARD | {"late": rng.rand() < 0.4, "lateness": rng.randint(1, 4)})


_KINDS: dict[Callable[[Rng], Content], float] = {  # with their shares
    _any_options: 0.33,
    _one_item: 0.07,
    _lumpy: 0.05,
    _thin_margins: 0.03,
    _rival_products: 0.04,
    lambda rng: _large(rng, _PLAIN): 0.29,
    lambda rng: _large(rng, _PRICED): 0.04,
    _large_and_hard: 0.15,
}


class Task(NamedTuple):
    instance: Instance
    environment: dict[str, str]  # arguments of `ATO-v0`


def training_task(index: int) -> Task:
    rng = np.random.RandomState([len(SPLITS), index])
    kind = list(_KINDS)[rng.choice(len(_KINDS), p=list(_KINDS.values()))]
    content = kind(rng)
    if rng.rand() < _STEADY:
        _make_steady(rng, content["demand"])
    if rng.rand() < _DRIFTING:
        drift = {"persistence": 1 - log_uniform(rng, 0.02, 0.3), "std": rng.uniform(0.1, 0.7)}
        content["demand"]["drift"] = drift | {"common": rng.uniform(0, 0.6)}
    if rng.rand() < _EMPTY:
        del content["initial"]
    instance = parse_instance({"name": f"generated {index}", **content})
    allocates = len(instance.products) > 1 and rng.rand() < (0.8 if kind is _rival_products else 0.05)
    hidden = instance.vary and rng.rand() < 0.5
    return Task(instance, {"allocation": "agent" if allocates else "rule", "market": "hidden" if hidden else "shown"})


def _make_steady(rng: Rng, demand: Content) -> None:
    """With a large volume, that leaves coefficients of variation of a few percent."""
    if "counts" in demand:
        demand["counts"] = {"distribution": "poisson"}
    else:
        demand["additive"]["std"] = demand["additive"]["clip"] * log_uniform(rng, 0.01, 0.2)
