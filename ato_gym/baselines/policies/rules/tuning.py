"""The search for a rule's parameters: a coarse grid, and then descents with ever shorter steps and larger samples."""

from functools import partial
from typing import Any

import numpy as np

from ato_gym._utils.errors import one_of, positive
from ato_gym._utils.progress import progress_bar
from ato_gym.baselines.cache import cached
from ato_gym.baselines.methods import require
from ato_gym.baselines.policies.rules.family import RULES, Family
from ato_gym.baselines.policies.rules.policy import RationingPolicy, RulePolicy
from ato_gym.baselines.policies.rules.scores import exact_score, simulated_gains
from ato_gym.baselines.search import pattern_search
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.model.instance import Instance
from ato_gym.model.options import Option
from ato_gym.model.types import Array

_GRID_PERIODS, _FINAL_PERIODS = 8_000, 200_000  # simulated for each point
# Each descent's step as a share of a parameter's scale, and the periods that one of its rounds simulates.
_DESCENTS = ((0.4, 200_000), (0.15, 600_000), (0.04, 2_000_000))


def tuned_rule(instance: InstanceLike, name: str, *, effort: float = 1.0, progress: bool = False) -> RulePolicy:
    """The best `base-stock`, `capped-base-stock` or `s-S` rule that a search finds.

    effort: a factor on the number of periods that it simulates.
    """
    require(one_of("rule", name, RULES), instance := load_instance(instance))
    return RulePolicy(instance, **_tuned(instance, name, False, effort, progress))


def tuned_rationing(instance: InstanceLike, *, effort: float = 1.0, progress: bool = False) -> RationingPolicy:
    """The best reserves that a search finds, together with the parameters of the ordering rule that suits."""
    require("rationing", instance := load_instance(instance))
    capped = instance.options >= {Option.LOST_SALES, Option.LEAD_TIMES}
    name = "s-S" if instance.ordering_cost is not None else "capped-base-stock" if capped else "base-stock"
    return RationingPolicy(instance, **_tuned(instance, name, True, effort, progress))


def _tuned(instance: Instance, name: str, rations: bool, effort: float, progress: bool) -> dict[str, Any]:
    def rule(instance: Instance, name: str, rations: bool, effort: float) -> dict[str, Any]:
        family = Family(instance, name, rations)
        with progress_bar(progress, f"tuning {'rationing' if rations else name}", None, "trial") as bar:
            settings = family.settings((point := _best(family, effort, bar))[None])
        found = {key: rows[0, 0] if instance.endless else rows[:, 0] for key, rows in settings._asdict().items()}
        return found | ({"reserve": point[-len(instance.products) :]} if rations else {})

    return cached(rule, instance, name, rations, positive("effort", effort))


def _best(family: Family, effort: float, bar: Any) -> Array:
    # A large system gets fewer periods, so that tuning takes about as long at any size.
    thrift = effort * (3 / sum(family.instance.bom.shape) if family.is_large else 1)
    rounds = 12 if thrift >= 0.2 else 4  # More would only fit the noise of a small sample.

    def simulated(periods: float, points: Array) -> Array:
        bar.update(len(points))
        return simulated_gains(family, int(thrift * periods), points).mean(axis=1)

    points = _starts(family, partial(simulated, _GRID_PERIODS))
    exact, one_item = exact_score(family, points[0]), len(family.mean) == 1
    for share, budget in _DESCENTS[: 2 if family.is_large else None]:
        steps = family.steps(share / 2 if exact else share)
        if family.name == "capped-base-stock" and one_item and share > _DESCENTS[-1][0]:
            # Under a low cap any high level is as good, which would draw the rough descents away from better caps.
            steps = steps[steps[:, 1] == 0]
        score = exact or partial(simulated, budget / max(2 * len(steps), 1))
        search = partial(pattern_search, score, steps=steps, least=family.least, most=family.most)
        points = np.unique([search(point, rounds=rounds) for point in points], axis=0)
        # One item can have several batch sizes that are nearly as good; with more, the effort goes to the best.
        points = points[np.argsort(-score(points))[: 2 if one_item else 1]]

    # On fresh noise, the search's answer must beat the first guess by more than luck, and beat never ordering.
    finalists = np.array([points[0], family.first, family.never])
    gains = simulated_gains(family, int(thrift * _FINAL_PERIODS), finalists, replicate=1)
    margin = 0 if exact else 2 * (gains[0] - gains[1]).std(ddof=1) / np.sqrt(gains.shape[1])
    merits = gains.mean(axis=1) + np.array([0, -np.inf if exact else margin, 0])
    return finalists[merits.argmax()]


def _starts(family: Family, score: Any) -> Array:
    """The best three points of the grid with distinct caps or distant batches, chosen for each separate system."""
    grid, apart = family.grid(), int(family.name == "s-S")
    starts = np.tile(family.first, (1 if family.is_large else 3, 1))
    for block in family.blocks():
        scores = score(np.where(block, grid, family.first).reshape(-1, len(block))).reshape(len(grid), -1)
        best = scores.max(axis=1)
        for start in starts:
            row = best.argmax()
            start[block] = grid[row, scores[row].argmax(), block]
            best[max(row - apart, 0) : row + apart + 1] = -np.inf
    for start in starts if family.rations else ():
        start[:] = (points := family.with_reserves(start))[score(points).argmax()]
    return np.unique(starts, axis=0) if len(grid) == 1 else starts
