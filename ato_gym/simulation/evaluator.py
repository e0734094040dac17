"""Playing a policy on many episodes of shared noise, and estimating its profit with as little variance as we can.

Each episode gives three estimates with the same mean:
1. W_1 + sum_t alpha^t gain_t, which is the total with revenue at its mean, less the newsvendor control variate, and
   less what the shocks still explain linearly, with coefficients fitted on other episodes;
2. the same without that control variate;
3. the plain total.
The first whose interval is about as narrow as any is reported, so the result is never much worse than the plain mean.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ato_gym._kernels.sampling import derive_seed
from ato_gym._kernels.simulator import Simulator
from ato_gym._utils.errors import one_of, whole_number
from ato_gym._utils.intervals import skewed_half_width
from ato_gym.model.instance import Instance
from ato_gym.model.size import USUAL_WORK, episode_work, is_large, state_size
from ato_gym.model.types import Array, Policy, Transition
from ato_gym.simulation.controls import ControlVariateTerm, explained, linear_controls, newsvendor_term
from ato_gym.simulation.episodes import Episodes
from ato_gym.simulation.scenarios import outcome_count
from ato_gym.simulation.statistics import EpisodeStatistics, cost_of_uncertainty
from ato_gym.simulation.tree import WALKABLE, walk_tree
from ato_gym.simulation.warm_up import checked_warm_up, default_warm_up, drift_note, half_weights, is_stock_dear

MAX_EPISODES = 100_000_000
_BLOCK = 16_384  # episodes that share the coefficients of their linear controls
_MOST_ENTRIES = 2_000_000  # in the states of the episodes that are played at once, which bounds the memory
_SLACK = 1.2  # Choosing between intervals that differ by less would only follow their noise.


@dataclass(frozen=True, eq=False)
class Outcome:
    scores: Array  # (episodes,) each an unbiased estimate of the expected total; per period if the instance is endless
    parts: dict[str, float]  # mean discounted parts, which sum to the mean score
    fill_rate: float  # share of new demand served in its own period, after the backlog
    ci95: float = 0.0  # half width of the 95% interval of the mean score
    estimates: Array | None = None  # (3, episodes) the estimates that `scores` was chosen from
    unserved: Array | None = None  # (J,) new demand not served in its own period, in all episodes together
    fill_rates: tuple[Array, Array] | None = None  # (J,) each product's, and the half widths of their intervals
    drift: str = ""  # a warning, if the halves of an endless episode differ

    @property
    def profits(self) -> Array:
        """(episodes,) what each episode made, with no control variate."""
        return self.scores if self.estimates is None else self.estimates[-1]


class MonteCarloEvaluator:
    """Fixed episodes of one instance. Episode i has the luck of an environment seeded with `first_seed + i`.

    market: whether policies see the factors of [vary].
    warm_up: the first periods of an endless instance, which do not count; see `default_warm_up`.
    """

    def __init__(
        self,
        instance: Instance,
        episodes: int,
        seed: int,
        purpose: str = "benchmark",
        *,
        market: str = "shown",
        warm_up: int | None = None,
    ) -> None:
        self.instance, self.episodes = instance, whole_number("episodes", episodes, 2, MAX_EPISODES)
        self.market, self.warm_up = one_of("market", market, ("shown", "hidden")), checked_warm_up(instance, warm_up)
        self.first_seed, self._simulator = derive_seed(purpose, seed), Simulator(instance)
        self.weights: Array = instance.discount ** np.arange(instance.periods, dtype=float)
        self._earlier, self._skipped = divmod(self.warm_up, instance.periods)  # whole episodes, and periods
        if instance.endless:
            self.weights = (np.arange(instance.periods) >= self._skipped) / (instance.periods - self._skipped)
        # Stock that was bought and not yet used is then no loss, nor is using up the opening stock a gain.
        self._counts_stock = instance.endless and is_stock_dear(instance, instance.periods - self._skipped)

    @classmethod
    def with_budget(cls, instance: Instance, steps: int, seed: int, purpose: str) -> "MonteCarloEvaluator":
        """Plays about `steps` periods in all. "tune" is the noise for choosing, and "validate" that for measuring."""
        episodes = min(max(steps // instance.periods, 32), _affordable(instance, 100_000, 5_000))
        return cls(instance, episodes, seed + 1, purpose)  # Learning curves have seed 0.

    @cached_property
    def luck(self) -> ControlVariateTerm:
        return newsvendor_term(self.instance, [self._batch(block) for block in self._blocks], self.weights)

    @property
    def offset_ci95(self) -> float:
        """The error in the control variate's mean, which is the same in every profit that uses it."""
        return float(self.luck.ci95)

    @property
    def _blocks(self) -> list[slice]:
        return _slices(self.episodes, _BLOCK)

    def _batch(self, chunk: slice, told: bool = False) -> Episodes:
        first_seed, count = self.first_seed + chunk.start, chunk.stop - chunk.start
        markets = self._simulator.markets(first_seed, count)
        return Episodes(self._simulator, first_seed, count, markets, self.market == "hidden" and not told)

    def _controls(self, block: slice) -> Array:
        return linear_controls(self.instance, self._batch(block), self.weights)

    @cached_property
    def _first_controls(self) -> Array:
        """Kept, since most evaluators have one block and play many policies."""
        return self._controls(self._blocks[0])

    def episodes_for(self, policy: Policy, chunk: slice, told: bool = False) -> Episodes:
        """The episodes in `chunk` as `policy` meets them, after any whole episodes of warm-up.

        told: whether it sees the market even where that is hidden.
        """
        return self._batch(chunk, told or is_told(policy)).after(policy, self._earlier)

    def transitions(self, policy: Policy, chunk: slice | None = None, told: bool = False) -> Iterator[Transition]:
        """Each period of the episodes in `chunk`, by default of the first quarter."""
        return self.episodes_for(policy, chunk or slice(0, max(self.episodes // 4, 1)), told).transitions(policy)

    def profit(self, policy: Policy, warn_as: str | None = None) -> tuple[float, float]:
        """The expected profit and the half width of its interval, which is 0 where the whole tree is as quick.

        warn_as: the policy's name, for a warning if its profit drifts.
        """
        instance, outcomes = self.instance, outcome_count(self.instance)
        if outcomes and instance.options <= WALKABLE and outcomes**instance.periods <= 4 * self.episodes:
            return walk_tree(instance, policy), 0.0
        outcome = self.play(policy)
        if warn_as and outcome.drift:
            warnings.warn(f"{warn_as}: {outcome.drift}", stacklevel=2)
        return float(outcome.scores.mean()), outcome.ci95

    def play(self, policy: Policy, on_steps: Callable[[int], object] | None = None, told: bool = False) -> Outcome:
        instance, estimates, stats = self.instance, np.zeros((3, self.episodes)), EpisodeStatistics(self.instance)
        changes, halves = np.zeros(self.episodes), half_weights(self.weights)
        for chunk in _slices(self.episodes, min(_BLOCK, max(_MOST_ENTRIES // state_size(instance), 1))):
            (_, gains, plain), episodes = estimates[:, chunk], self.episodes_for(policy, chunk, told)
            first = episodes.start or instance.initial_state()  # of the periods that count
            for weight, half, step in zip(self.weights, halves, episodes.transitions(policy), strict=True):
                if step.state.period <= self._skipped:
                    first = step.state
                else:
                    gains += weight * step.gain
                    plain += weight * step.profit
                    changes[chunk] += half * step.gain
                    stats.add(step, weight / self.episodes)
                if on_steps:
                    on_steps(len(step.gain))
            stats.end_episodes()
            # Gains hold the changes in W, which add up to its last value less its first. Only a salvage is real.
            opening, closing = (
                self.weights[self._skipped] * instance.state_value(first),
                weight * instance.state_value(step.state),
            )
            if self._counts_stock:
                plain += closing - opening
            else:
                gains += opening
                gains -= closing * instance.endless
        estimates[0] = estimates[1] - self.luck.totals
        for block in self._blocks:
            controls = self._controls(block) if block.start else self._first_controls
            estimates[:2, block] -= explained(estimates[:2, block].T, controls).T
        scores, ci95 = _narrowest(estimates, [np.hypot(self.offset_ci95, self.luck.unmet), self.luck.unmet, 0])
        parts = stats.parts(scores.mean())
        drift = drift_note(changes, cost_of_uncertainty(parts)) if instance.endless else ""
        return Outcome(scores, parts, stats.fill_rate, ci95, estimates, stats.unserved, stats.fill_rates(), drift)

    def scores(self, outcome: Outcome, heuristic: Outcome | None) -> dict[str, Any]:
        """`profit` and `vs_heuristic`, each with its interval."""
        difference, ci95 = self.difference(outcome, heuristic) if heuristic else (None, None)
        profit = {"profit": float(outcome.scores.mean()), "ci95": outcome.ci95}
        return profit | {"vs_heuristic": difference, "vs_heuristic_ci95": ci95}

    def interval(self, outcome: Outcome) -> float:
        """Half width of the 95% interval of the mean score."""
        return outcome.ci95

    def difference(self, outcome: Outcome, other: Outcome) -> tuple[float, float]:
        """How much more `outcome` earns than `other` on the same episodes, and the half width of its interval."""
        assert outcome.estimates is not None and other.estimates is not None
        differences, ci95 = _narrowest(outcome.estimates - other.estimates, [0, 0, 0])
        return float(differences.mean()), ci95


def is_told(policy: object) -> bool:
    """Whether this is a reference, which is given the market even where that is hidden."""
    return bool(getattr(policy, "needs_market", False))


def _narrowest(estimates: Array, errors: list[float]) -> tuple[Array, float]:
    """The row to report, and its half width. `errors` are those that a row's spread does not show."""
    widths = np.hypot([skewed_half_width(row) for row in estimates], errors)
    chosen = np.argmax(widths <= _SLACK * widths.min())
    return estimates[chosen], float(widths[chosen])


def _slices(count: int, size: int) -> list[slice]:
    return [slice(low, min(low + size, count)) for low in range(0, count, size)]


def _affordable(instance: Instance, most: int, usual: int) -> int:
    """`most` or, on a large system, as many episodes as take the time of `usual` ones of a small one; at least 32."""
    work = episode_work(instance) * (1 + default_warm_up(instance) // instance.periods)
    return min(most, max(usual * USUAL_WORK // work, 32)) if is_large(instance) else most


def default_episodes(instance: Instance, usual: int = 10_000) -> int:
    """Fewer than `usual` for a large system, and for a long endless one, which averages over its own periods."""
    wanted = int(np.clip(usual * 200 // instance.periods, 100, usual)) if instance.endless else usual
    affordable = _affordable(instance, wanted, usual)
    return wanted if affordable == wanted else min(affordable, max(usual // 5, 32))


def validation_evaluator(instance: Instance, market: str = "shown") -> MonteCarloEvaluator:
    """The episodes on which learning curves are measured. No training or reported score uses them."""
    return MonteCarloEvaluator(instance, default_episodes(instance, 2_000), 0, "validate", market=market)


def final_evaluator(instance: Instance, time_limit: float) -> MonteCarloEvaluator:
    """The episodes that measure the winner of `solve_best`. They take about a tenth of its time."""
    return MonteCarloEvaluator.with_budget(instance, int(2_000 * np.clip(time_limit, 10, 600)), 1, "validate")
