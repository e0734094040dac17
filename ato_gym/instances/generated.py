"""Seeded random systems: a family with slow supply, and one over all the options for agents that must generalise."""

from typing import Any

import numpy as np

from ato_gym._utils.errors import one_of, whole_number
from ato_gym.instances.schema import parse_instance
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array

DOZEN = range(12)  # the seeds on which the docs report; tune on others
SPLITS = {"train": 1_000_000, "test": 1_000}  # the number of systems in each
MOST_COMPONENTS, MOST_PRODUCTS, MOST_LEAD_TIME = 12, 6, 8  # of `random_system`; a random lead time may be 2 longer
_LARGEST = 1_000  # that `most_components` may be


def supply_system(seed: int = 0, name: str | None = None) -> Instance:
    """3 to 5 components with lead times of up to 8, 2 to 4 products, and 24, 36 or 52 periods.

    Holding costs 3 to 9% of a component's cost, and waiting 25 to 60% of a product's. The noise has a standard
    deviation of 18 to 33% of demand. Odd seeds have seasons. The start is stocked for the first lead times.
    """
    rng = np.random.RandomState(whole_number("seed", seed, 0, 2**32 - 1))  # Its stream is the same in every NumPy.
    components, periods = 3 + seed % 3, (24, 36, 52)[seed // 3 % 3]
    products = rng.randint(2, min(components, 4) + 1)
    bom = np.zeros((components, products))
    while not (bom.any(axis=0).all() and bom.any(axis=1).all() and (np.count_nonzero(bom, axis=1) > 1).any()):
        bom = rng.choice([0.0, 1, 2], bom.shape, p=[0.4, 0.45, 0.15])
    lead_time = rng.randint(0, 9, components)
    lead_time[rng.randint(components)] = rng.randint(5, 9)

    procurement, usual = rng.uniform(4, 16, components).round(1), rng.uniform(12, 30, products).round()
    cost = 3 + procurement @ bom
    margin = cost * rng.uniform(0.5, 1.0, products)
    slope = (usual / margin).round(3)
    season = 0.3 * (seed % 2) * np.sin(2 * np.pi * (np.arange(periods) / rng.choice([12, 26]) + rng.rand()))
    scale = (1 + season).round(2)
    demand = np.outer(scale, usual)
    std = (demand * rng.uniform(0.18, 0.33, products)).round(2)
    clip = np.minimum(2 * std, 0.55 * demand).round(2)
    use = demand[: lead_time.max()] @ bom.T
    return parse_instance(
        {
            "name": name or f"supply:seed={seed}",
            "periods": periods,
            "components": [f"component {i + 1}" for i in range(components)],
            "products": [f"product {j + 1}" for j in range(products)],
            "bom": bom.tolist(),
            "costs": {
                "procurement": procurement.tolist(),
                "assembly": 3,
                "holding": (procurement * rng.uniform(0.03, 0.09, components)).round(2).tolist(),
                "shortage": (cost * rng.uniform(0.25, 0.6, products)).round(1).tolist(),
            },
            "demand": {
                "model": "linear",
                "intercept": (usual + slope * (cost + margin)).round(2).tolist(),
                "slope": slope.tolist(),
                "scale": scale.tolist(),
                "lower": clip.tolist(),
                "upper": (1.6 * demand).round(2).tolist(),
                "additive": {"distribution": "normal", "std": std.tolist(), "clip": clip.tolist()},
            },
            "supply": {"lead_time": lead_time.tolist()},
            "initial": {
                "inventory": (use[0] * (lead_time > 0) * rng.uniform(0.3, 1.0, components)).round().tolist(),
                "pipeline": (use * (np.arange(len(use))[:, None] < lead_time)).round().tolist(),
            },
        }
    )


def most_products(most_components: int) -> int:
    """Large real chains have about a product for every ten parts."""
    return max(MOST_PRODUCTS, whole_number("most_components", most_components, 1, _LARGEST) // 10)


def random_system(
    split: str = "train", index: int = 0, name: str | None = None, most_components: int = MOST_COMPONENTS
) -> Instance:
    """System `index` of a split. No system is in both splits, and each option is on in some.

    most_components: each limit has systems of its own, whose sizes are spread evenly up to it.
    """
    index = whole_number("index", index, 0, SPLITS[one_of("split", split, tuple(SPLITS))] - 1)
    widest = most_products(most_components)
    size = {} if most_components == MOST_COMPONENTS else {"most_components": int(most_components)}
    rng = np.random.RandomState([list(SPLITS).index(split), index, *size.values()])
    components = rng.randint(1, most_components + 1)
    products = rng.randint(1, min(components + 1, widest) + 1)
    assignments = ",".join(f"{key}={value}" for key, value in ({"split": split, "index": index} | size).items())
    content = draw_system(rng, components, products, rng.randint(MOST_LEAD_TIME + 1))
    return parse_instance({"name": name or f"random:{assignments}", **content})


def draw_system(
    rng: np.random.RandomState, components: int, products: int, longest: int, **given: Any
) -> dict[str, Any]:
    """The file's mapping of a system with lead times up to `longest`. `given` fixes any of the traits drawn below."""
    traits = {
        "endless": rng.rand() < 0.7,
        "whole": rng.rand() < 0.65,
        "lost": rng.rand() < 0.5,
        "curve": str(rng.choice(["fixed", "linear", "logit"], p=[0.35, 0.55, 0.1])),
        "menu": rng.rand() < 0.5,
        "ordering": rng.rand() < 0.45,
        "volume": log_uniform(rng, 1, 40),  # a product's usual demand
        "holding_rate": log_uniform(rng, 0.004, 0.1),
        "cost_range": log_uniform(rng, 2, 15),  # the factor by which a part may be dearer or cheaper than usual
        "volume_range": 2.8,  # likewise for a product's demand
        "lumpiest": 1.1,  # about the largest coefficient of variation of a count
        "sparsest": 4.0,  # the largest power of a uniform number that is a part's chance of going into a product
        "modules": components,  # sets of parts that go into the same products
        "lead_time_skew": 1.0,  # above 1, most parts are far quicker than the slowest
        "margin_periods": 5.0,  # of holding a product's parts, which its margin pays for at least
        "late": False,  # whether lead times are sure to be random
        "lateness": 2,  # the periods by which a random lead time can differ from its usual one
        "rarity": 1.0,  # a factor on the chance of each of the less common options
    } | given
    periods = 200 if traits["endless"] else int(rng.randint(8, 41) + 2 * longest)
    bom = _draw_bom(rng, traits["modules"], products, traits["sparsest"])
    if extra := components - len(bom):
        bom = np.vstack([bom, bom[rng.choice(len(bom), extra, p=rng.dirichlet(np.ones(len(bom))))]])
    procurement = log_uniform(rng, 10 / traits["cost_range"], 10 * traits["cost_range"], components)
    holding = procurement * traits["holding_rate"] * rng.uniform(0.8, 1.25, components)
    assembly = procurement @ bom * rng.uniform(0, 0.3, products)
    mean = traits["volume"] * log_uniform(rng, 0.98 / traits["volume_range"], traits["volume_range"], products)
    shortage = holding @ bom * log_uniform(rng, 3, 50) * log_uniform(rng, 0.6, 1.6, products)
    costs = {"procurement": procurement, "assembly": assembly, "holding": holding, "shortage": shortage}
    if traits["lost"]:
        costs["shortage"] = shortage * rng.choice([0, 0.2, 1])
    if traits["ordering"]:
        cycle = log_uniform(rng, 1.5, 6) * log_uniform(rng, 0.6, 1.6, components)
        costs["ordering"] = holding * (bom @ mean) * cycle**2 / 2 * (rng.rand(components) < 0.9)

    season = np.sin(2 * np.pi * (np.arange(periods) / rng.choice([4, 8, 13, 26]) + rng.rand()))
    scale = (1 + rng.uniform(0, 0.6) * season) * np.linspace(1, rng.uniform(0.4, 1.3), periods)
    cost = assembly + procurement @ bom
    markup = log_uniform(rng, 0.15, 1) * rng.uniform(0.8, 1.25, products)
    margin = cost * (markup + traits["margin_periods"] * traits["holding_rate"])
    demand = _draw_demand(rng, traits, mean, cost, margin, np.ones(1) if traits["endless"] else scale)

    def now_and_then(chance: float) -> bool:
        return bool(rng.rand() < chance * traits["rarity"])

    use, lead_time = bom @ mean, rng.randint(rng.randint(longest + 1) // 2, longest + 1, components)
    lead_time[rng.randint(components)] = longest
    lead_time = np.round(longest * (lead_time / max(longest, 1)) ** traits["lead_time_skew"]).astype(int)
    supply: dict[str, Any] = {"lead_time": lead_time}
    if now_and_then(0.2) or traits["late"]:
        supply["lead_time"] = [_draw_lead_time(rng, usual, traits["lateness"]) for usual in lead_time.tolist()]
    if now_and_then(0.12):
        supply["failure"] = rng.uniform(0.01, 0.08, components) * (rng.rand(components) < 0.5)
        supply["recovery"] = rng.uniform(0.25, 0.7, components)
    for key in ("minimum_order", "batch"):
        if now_and_then(0.12):
            supply[key] = np.ceil(use * log_uniform(rng, 0.5, 4, components)) * (rng.rand(components) < 0.6)
    if now_and_then(0.15):
        least = supply.get("minimum_order", 0) + supply.get("batch", 0)
        limit = np.ceil(np.maximum(use * rng.uniform(1.4, 2.5, components), 1.5 * least))
        supply["capacity"] = np.where(rng.rand(components) < 0.6, limit, np.inf)
    if now_and_then(0.1):
        demand["fill_rate"] = rng.uniform(0.8, 0.98, products)
    rows = longest + (traits["lateness"] if isinstance(supply["lead_time"], list) else 0)
    pipeline = (np.arange(rows)[:, None] < lead_time) * use.round()
    return {
        "periods": periods,
        "endless": traits["endless"],
        "discount": 0.99 if not traits["endless"] and now_and_then(0.3) else 1,
        "components": [f"component {i + 1}" for i in range(components)],
        "products": [f"product {j + 1}" for j in range(products)],
        "bom": bom,
        "costs": costs,
        "demand": demand,
        "supply": supply,
        "initial": {"inventory": (use * rng.uniform(0.5, 2)).round(), "pipeline": pipeline},
        "allocation": str(rng.choice(["priority", "fcfs"])) if now_and_then(0.25) else "myopic",
        "vary": {"level": [0.85, 1.15], "sensitivity": [0.95, 1.05]} if now_and_then(0.08) else {},
    }


def log_uniform(rng: np.random.RandomState, low: float, high: float, size: int | None = None) -> Any:
    """Uniform in the logarithm."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _draw_bom(rng: np.random.RandomState, components: int, products: int, sparsest: float) -> Array:
    """Some parts go into most products and some into few. Every item has an entry."""
    used = rng.rand(components, products) < rng.rand(components, 1) ** rng.uniform(0.7, sparsest)
    used[np.arange(components), rng.randint(products, size=components)] = True
    used[rng.randint(components, size=products), np.arange(products)] |= ~used.any(axis=0)
    return used * rng.choice([1.0, 2, 3], used.shape, p=[0.8, 0.17, 0.03])


def _draw_lead_time(rng: np.random.RandomState, usual: int, lateness: int) -> dict[str, Any]:
    values = np.arange(max(usual - lateness, 0), usual + lateness + 1)
    chances = np.exp(-np.abs(values - usual) / log_uniform(rng, 0.3, 3))
    return {"values": values, "probabilities": chances / chances.sum()}


def _draw_demand(
    rng: np.random.RandomState, traits: dict[str, Any], mean: Array, cost: Array, margin: Array, scale: Array
) -> dict[str, Any]:
    """With no noise, the best prices are near `cost + margin` and sell `scale` times `mean`."""
    size = len(mean)
    seasonal, scales = (mean, 1) if len(scale) == 1 else (np.outer(scale, mean), scale)
    demand: dict[str, Any] = {"model": traits["curve"], "unmet": "lost" if traits["lost"] else "backlog"}
    lowest = rng.uniform(0.3, 0.7)
    if traits["curve"] == "fixed":
        demand |= {"mean": seasonal, "price": cost + margin}
    else:
        demand |= {"scale": scales, "lower": lowest * seasonal, "upper": rng.uniform(1.2, 1.8) * seasonal}
        demand |= {"levels": int(rng.randint(3, 8))} if traits["menu"] else {}
    if traits["curve"] == "linear":
        slope = np.diag(mean / margin)
        slope -= (rng.rand() < 0.2) * 0.2 / size * np.minimum.outer(mean / margin, mean / margin) * (1 - np.eye(size))
        demand |= {"intercept": mean + slope @ (cost + margin), "slope": slope}
    elif traits["curve"] == "logit":
        market, sensitivity = 4 * mean.sum(), 4 / 3 / margin
        utility = sensitivity * (cost + margin) + np.log(mean / (0.75 * market))
        demand |= {"market": market, "sensitivity": sensitivity, "utility": utility}

    if traits["whole"]:
        lumpy = 1 + mean * (log_uniform(rng, 0.15, traits["lumpiest"]) * log_uniform(rng, 0.6, 1.6, size)) ** 2
        kinds = [{"distribution": "negative-binomial", "dispersion": lumpy}, {"distribution": "poisson"}]
        demand["counts"] = [*kinds, {"distribution": "geometric"}][rng.choice(3, p=[0.65, 0.25, 0.1])]
        return demand
    shared = 0.2 * (rng.rand() < 0.2)
    if shared:
        demand["multiplicative"] = {"distribution": "normal", "std": shared / 2, "clip": shared}
    clip = (1 - shared) * (0.99 if traits["curve"] == "fixed" else lowest) * seasonal
    demand["additive"] = {"distribution": "normal", "std": clip * log_uniform(rng, 0.25, 2, size), "clip": clip}
    if rng.rand() < 0.2:
        demand["additive"]["correlation"] = np.where(np.eye(size), 1, rng.uniform(-0.5 / size, 0.6))
    return demand
