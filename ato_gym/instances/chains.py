"""Twelve real supply chains of Willems (2008), read as assemble-to-order systems.

The files in builtin/chains hold what follows from the firms' numbers. Everything in this module is our assumption.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ato_gym._utils.errors import InputError, one_of
from ato_gym.instances.movement_schema import BUILT_IN_HISTORIES
from ato_gym.instances.schema import parse_instance
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array

YEAR = 52  # periods
HOLDING_RATE = 0.25 / YEAR
MARKUP = 0.4  # of the best riskless price over the unit cost
SEASON, SEASON_LENGTH = 0.3, 13
SCALE = 1 + SEASON * np.sin(2 * np.pi * np.arange(YEAR) / SEASON_LENGTH)
LOWEST = 0.7  # of the riskless demand, at the highest price
ORDER_CYCLE = 3  # periods of use in an economic order
DRIFT = {"persistence": 0.95, "std": 0.5, "common": 0.3}
COUNTED = 40  # periods of an endless episode on a history
LEAST_WARM_UP = 20  # before them


def chain_system(
    number: int,
    priced: bool = False,
    hard: bool = False,
    name: str = "chain",
    drift: bool = False,
    history: str = "",
    split: str = "",
) -> Instance:
    """Chain `number` with fixed demand; or `priced` as in the paper's model; or `hard`, with every complication.

    In each of these, demand may `drift`, or follow a built-in `history` on the dates of its `split`.
    """
    if priced and hard:
        raise InputError("priced and hard are two variants; choose one")
    if drift and history:
        raise InputError("a history takes the place of drift; choose one")
    if split and not history:
        raise InputError("split is for a history; add history=grocery")
    chain = json.loads((Path(__file__).parent / "builtin" / "chains" / f"{number}.json").read_text(encoding="utf-8"))
    components, products = chain["components"], chain["products"]
    cost, lead_time = (np.array([item[key] for item in components]) for key in ("cost", "lead_time"))
    mean, variance, unit_cost, service = (
        np.array([item[key] for item in products]) for key in ("mean", "variance", "cost", "service_level")
    )
    bom = np.transpose([np.bincount(product["parts"], minlength=len(components)) for product in products])
    holding, variance = HOLDING_RATE * cost, np.maximum(variance, mean)
    costs = {"procurement": cost, "assembly": np.maximum(unit_cost - cost @ bom, 0), "holding": holding}
    costs["shortage"] = holding @ bom * service / (1 - service)
    counts = {"distribution": "negative-binomial", "dispersion": variance / mean}
    curve = {"model": "linear", "intercept": mean * (2 + 1 / MARKUP), "slope": mean / (MARKUP * unit_cost)}
    full = (np.arange(lead_time.max())[:, None] < lead_time) * (bom @ mean)
    content: dict[str, Any] = {"periods": 5 * YEAR, "endless": True, "supply": {"lead_time": lead_time}}
    if priced:
        content |= {"periods": YEAR, "endless": False, "demand": curve | _seasons(mean, np.sqrt(variance))}
        spread = np.sqrt(lead_time * (bom**2 @ np.minimum(variance, (LOWEST * mean) ** 2)))
        content["initial"] = {"inventory": 2 * spread, "pipeline": full * SCALE[: len(full), None]}
    elif hard:
        costs["ordering"] = holding * (bom @ mean) * ORDER_CYCLE**2 / 2
        content["supply"] = {"lead_time": [_lead_time(item) for item in components]}
        menu = {"lower": 0.5 * mean, "upper": 1.5 * mean, "levels": 5}
        content["demand"] = curve | menu | {"unmet": "lost", "counts": counts}
    else:
        costs |= {"procurement": 0, "assembly": 0}
        content["demand"] = {"model": "fixed", "mean": mean, "price": 0, "counts": counts}
        content["initial"] = {"pipeline": full.round()}
    if drift:
        content["demand"]["drift"] = DRIFT
    if history:
        _follow_history(content, one_of("history", history, BUILT_IN_HISTORIES), split or "train")
    names = [item["name"] for item in components]
    by_name = {
        product["name"]: {names[i]: column[i] for i in np.flatnonzero(column)}
        for product, column in zip(products, bom.T, strict=True)
    }
    heading = {"format": 1, "name": name, "components": names, "products": list(by_name)}
    return parse_instance(heading | content | {"bom": by_name, "costs": costs})


def _follow_history(content: dict[str, Any], source: str, split: str) -> None:
    """An endless episode warms up for two of its longest lead times, or four where lost sales make the start echo."""
    demand = content["demand"]
    demand.pop("additive", None)
    demand["history"] = {"source": source, "split": split}
    if content["endless"]:
        lead_times = content["supply"]["lead_time"]
        longest = max(max(one["values"]) if isinstance(one, dict) else one for one in lead_times)
        warm_up = max((4 if "unmet" in demand else 2) * (longest + 1), LEAST_WARM_UP)
        demand["history"]["warm_up"] = warm_up
        content["periods"] = warm_up + COUNTED


def _lead_time(component: dict[str, Any]) -> Any:
    """Its distribution, where the firm gave a spread."""
    if (spread := component.get("spread")) is None:
        return component["lead_time"]
    return {"values": spread["values"], "probabilities": np.divide(spread["weights"], sum(spread["weights"]))}


def _seasons(mean: Array, std: Array) -> dict[str, Any]:
    """The season, the paper's bounds on expected demand, and noise clipped to keep demand from going negative."""
    lower, std = LOWEST * np.outer(SCALE, mean), np.outer(SCALE, std)
    noise = {"distribution": "normal", "std": std, "clip": np.minimum(3 * std, lower)}
    return {"scale": SCALE, "lower": lower, "upper": 2 * np.outer(SCALE, mean), "additive": noise}
