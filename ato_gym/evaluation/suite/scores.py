"""Scores that compare across instances, and one headline score for each agent."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ato_gym._utils.intervals import half_width
from ato_gym.model.types import Array

_RESAMPLES = 10_000


def normalised(profit: Any, about: Mapping[str, Any]) -> Any:
    """1 for the best baseline's profit, less the shortfall as a share of that baseline's costs of stock.

    The distance between two policies would be no unit: it is 0 where a simple rule is optimal.
    """
    return 1 + (profit - about["best_profit"]) / about["best_cost"]


def paired_difference(pairs: Sequence[tuple[Array, Array]]) -> tuple[float, float]:
    """The mean over instances of one method's scores less another's, and the half width of its 95% interval.

    Each method's are (seeds, batches), and both played the same batches of episodes. The interval allows for the
    luck of the episodes, and for that of training where there are several seeds.
    """
    by_batch = np.mean([ours.mean(axis=0) - theirs.mean(axis=0) for ours, theirs in pairs], axis=0)
    by_seed = [half_width(one.mean(axis=1)) / len(pairs) for pair in pairs for one in pair if len(one) > 1]
    return float(by_batch.mean()), math.hypot(half_width(by_batch), *by_seed)


def interquartile_mean(scores: Array) -> Array:
    """The mean of the middle half along the last axis. A score on the edge of that half counts in part."""
    edges = np.clip(np.linspace(0, 1, scores.shape[-1] + 1), 0.25, 0.75)
    return np.sort(scores, axis=-1) @ (2 * np.diff(edges))


def headline(by_instance: Sequence[Sequence[float]]) -> dict[str, float | None]:
    """The headline before v4: the interquartile mean of each instance's scores by seed. Instances weigh the same.

    `low` and `high` are its 95% interval from resampling each instance's seeds; None where one has a single run.
    `mean` also counts the hardest and the easiest instances.
    """
    common, rng = math.lcm(*map(len, by_instance)), np.random.RandomState(0)

    def pooled(runs: Sequence[Any]) -> Array:
        return interquartile_mean(np.hstack([np.repeat(one, common // np.shape(one)[-1], axis=-1) for one in runs]))

    low = high = None
    if min(map(len, by_instance)) > 1:
        resampled = pooled([rng.choice(scores, (_RESAMPLES, len(scores))) for scores in by_instance])
        low, high = np.quantile(resampled, [0.025, 0.975]).round(10).tolist()
    score, mean = np.round([pooled(by_instance), np.mean([np.mean(scores) for scores in by_instance])], 10).tolist()
    return {"score": score, "low": low, "high": high, "mean": mean}
