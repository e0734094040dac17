"""The tuned copy of what moves demand and keeps its past. `product` and `rules` are a period's records."""

import math
from typing import Any

import numpy as np

from ato_gym._kernels.compiler import stage
from ato_gym.model.instance import Instance
from ato_gym.model.movement import LEAST_FACTOR, SOLD_OUT
from ato_gym.model.types import AnyArray, Array


def drift_fields(instance: Instance) -> dict[str, Any]:
    """What the stages below read from a product's record."""
    drift = instance.drift
    return {
        "persistence": drift.persistence if drift else 0.0,
        "half_variance": drift.std**2 / 2 if drift else 0.0,
        "common_step": drift.step_std * drift.common**0.5 if drift else 0.0,
        "own_step": drift.step_std * (1 - drift.common) ** 0.5 if drift else 0.0,
    }


def history_table(instance: Instance) -> Array:
    """(dates, S) factors up to the end of the split. No later date is within the kernels' reach."""
    history = instance.history
    return np.array(history.factors[: history.dates.stop], order="C") if history else np.zeros((0, 0))


@stage
def remember(past: Array, latest: Array, count: int) -> None:
    """Drop the oldest period of (W J) rows of the past, and add the J `latest`. A past that is not kept has no rows."""
    kept = len(past) - len(latest)
    for row in range(len(past)):
        source = past[row + len(latest)] if row < kept else latest[row - kept]
        for n in range(count):
            past[row, n] = source[n]


@stage
def mark_stockouts(unmet: Array, demand: Array, sold_out: Array, count: int) -> None:
    for j in range(len(unmet)):
        for n in range(count):
            sold_out[j, n] = unmet[j, n] > SOLD_OUT * demand[j, n]


@stage
def drift_on(product: AnyArray, normals: Array, factor: Array, count: int) -> None:
    for j in range(len(product)):
        own = product[j]
        for n in range(count):
            level = own.persistence * (math.log(max(factor[j, n], LEAST_FACTOR)) + own.half_variance)
            level += own.common_step * normals[0, n] + own.own_step * normals[1 + j, n]
            factor[j, n] = math.exp(level - own.half_variance)


@stage
def next_date(history: Array, lead_in: int, series: Array, date: Array, factor: Array, count: int) -> None:
    for n in range(count):
        date[n] += 1
        row = int(date[n]) % (lead_in if date[n] < 0 else len(history))
        for j in range(len(factor)):
            factor[j, n] = history[row, int(series[j, n])]
