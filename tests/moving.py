"""Instances whose demand moves, for the tests of several packages."""

import numpy as np

from ato_gym import load_instance
from ato_gym.instances.loading import edited
from support import OPTIONS, SUPPLY_OPTIONS, mixed_instance


def moving_instance(seed, *always):
    """A random mix of every option, with a drift for an even seed and a history for an odd one."""
    rng = np.random.default_rng(seed)
    instance = mixed_instance(rng, {*always, *(one for one in OPTIONS + SUPPLY_OPTIONS if rng.random() < 0.4)})
    products, window = len(instance.products), int(rng.integers(1, 6))
    changes = {"demand.window": window}
    if rng.random() < 0.25 and seed % 2 == 0:
        changes["initial.past_sales"] = (rng.uniform(0, 2, (window, products)) * instance.riskless_demand[0]).round()
    if seed % 2 == 0:
        drift = {"persistence": rng.uniform(0, 1, products), "std": rng.uniform(0, 0.7, products), "common": 0.4}
        return edited(instance, changes | {"demand.drift": drift})
    series = list(instance.products) if rng.random() < 0.5 else list("uvwxyz")
    history = {"series": series, "sales": rng.gamma(2, 5, (60, len(series))), "split": ("train", "test")[seed // 2 % 2]}
    return edited(
        instance, changes | {"demand.history": history, "demand.additive": None, "demand.multiplicative": None}
    )


def stocked(demand, products=("a", "b"), periods=10, **others):
    """Endless, with each product made to stock and a mean demand of 20, unless `demand` says otherwise."""
    return load_instance(
        {
            "periods": periods,
            "endless": True,
            "components": list(products),
            "products": list(products),
            "bom": np.eye(len(products)),
            "costs": {"procurement": 1, "assembly": 0, "holding": 0.1, "shortage": 1},
            "demand": {"model": "fixed", "mean": 20, "price": 3} | demand,
        }
        | others
    )


def dated_history(dates=100, **others):
    """Sales of date + 1 for product a and 7 for b, so that a factor tells its date."""
    return {"series": ["a", "b"], "sales": np.c_[np.arange(1.0, dates + 1), np.full(dates, 7.0)]} | others


def any_instance(seed):
    """A random mix of every option, in which demand moves for two seeds in three."""
    rng = np.random.default_rng(seed)
    if seed % 3:
        return moving_instance(seed)
    return mixed_instance(rng, {one for one in OPTIONS + SUPPLY_OPTIONS if rng.random() < 0.4})
