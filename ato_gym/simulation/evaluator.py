"""Playing a policy on many episodes of shared noise, and estimating its profit with as little variance as we can.

Each episode gives three estimates with the same mean:
1. W_1 + sum_t alpha^t gain_t, which is the total with revenue at its mean, less the newsvendor control variate, and
   less what the shocks still explain linearly, with coefficients fitted on other episodes;
2. the same without that control variate;
3. the plain total; for an endless instance, with the changes in stock and backlog at cost.
The first whose interval is about as narrow as any is reported, so the result is never much worse than the plain mean.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ato_gym._kernels.sampling import derive_seed
from ato_gym._kernels.simulator import Simulator
from ato_gym._utils.errors import one_of, whole_number
from ato_gym._utils.intervals import skewed_half_width
from ato_gym.instances.loading import with_split
from ato_gym.model.instance import Instance
from ato_gym.model.size import LEAST_EPISODES, affordable, episode_seconds, state_size
from ato_gym.model.types import Array, Policy, Transition
from ato_gym.simulation.controls import ControlVariateTerm, explained, linear_controls, newsvendor_term
from ato_gym.simulation.episodes import Episodes
from ato_gym.simulation.rare_events import never_short_note, rare_luck_note
from ato_gym.simulation.scenarios import outcome_count
from ato_gym.simulation.statistics import EpisodeStatistics, cost_of_uncertainty
from ato_gym.simulation.tree import WALKABLE, walk_tree
from ato_gym.simulation.window import drift_note, window_error, window_of

MAX_EPISODES = 100_000_000
_USUAL_EPISODES = 10_000
_SHARE_OF_BUDGET = 0.2  # for playing one policy, since a benchmark plays several
_BLOCK = 16_384  # episodes that share the coefficients of their linear controls
_MOST_ENTRIES = 2_000_000  # in the states of the episodes that are played at once, which bounds the memory
_SLACK = 1.2  # Choosing between intervals that differ by less would only follow their noise.


@dataclass(frozen=True, eq=False)
class Outcome:
    scores: Array  # (episodes,) each an unbiased estimate of the expected total; per period if the instance is endless
    parts: dict[str, float]  # mean discounted parts, which sum to the mean score
    fill_rate: float  # share of new demand served in its own period, after the backlog
    ci95: float  # half width of the 95% interval of the mean score
    estimates: Array  # (3, episodes) the estimates that `scores` was chosen from
    fill_rates: tuple[Array, Array]  # (J,) each product's, and the half widths of their intervals
    drift: str  # a warning, if the profit of an endless episode has not settled
    note: str  # that warning, and any of costs too rare for the interval to show
    window_error: float  # the part of `ci95` that allows for an endless episode's window

    @property
    def profits(self) -> Array:
        """(episodes,) what each episode made, with no control variate."""
        return self.estimates[-1]


class _Totals(NamedTuple):
    """(episodes,) sums over the periods, with the window's weights and with its two contrasts."""

    gain: Array
    profit: Array
    trend: Array
    bend: Array


class MonteCarloEvaluator:
    """Fixed episodes of one instance. Episode i has the luck of an environment seeded with `first_seed + i`.

    purpose: "benchmark" plays the test dates of a history. Any other, such as "tune", plays its train dates.
    market: whether policies see the factors of [vary].
    warm_up: the first periods of an endless instance, which do not count; see `window_of`.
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
        instance = with_split(instance, "test" if purpose == "benchmark" else "train")
        self.instance, self.episodes = instance, whole_number("episodes", episodes, 2, MAX_EPISODES)
        self.market = one_of("market", market, ("shown", "hidden"))
        self.window = window_of(instance, warm_up)
        self.warm_up, self.weights = self.window.warm_up, self.window.weights
        self.first_seed, self._simulator = derive_seed(purpose, seed), Simulator(instance)

    @classmethod
    def with_budget(cls, instance: Instance, steps: int, seed: int, purpose: str) -> "MonteCarloEvaluator":
        """Plays about `steps` periods in all. "tune" is the noise for choosing, and "validate" that for measuring."""
        episodes = _affordable(
            instance, int(np.clip(steps // window_of(instance).periods, LEAST_EPISODES, 100_000)), 5_000
        )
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
        hidden = self.market == "hidden" and not told
        return Episodes(self._simulator, first_seed, count, markets, hidden, warm_up=self.warm_up, told=told)

    def _controls(self, block: slice) -> Array:
        return linear_controls(self.instance, self._batch(block), self.weights)

    @cached_property
    def _first_controls(self) -> Array:
        """Kept, since most evaluators have one block and play many policies."""
        return self._controls(self._blocks[0])

    def episodes_for(self, policy: Policy, chunk: slice, told: bool = False) -> Episodes:
        """The episodes in `chunk` as `policy` meets them.

        told: whether it sees the market even where that is hidden, and the factors on demand that moves.
        """
        return self._batch(chunk, told or is_told(policy))

    def transitions(self, policy: Policy, chunk: slice | None = None, told: bool = False) -> Iterator[Transition]:
        """Each period that is played, warm-up and all, of the episodes in `chunk`; by default of the first quarter."""
        episodes = self.episodes_for(policy, chunk or slice(0, max(self.episodes // 4, 1)), told)
        return episodes.run(policy, self.window.periods)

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
        instance, statistics = self.instance, EpisodeStatistics(self.instance)
        chunks = _slices(self.episodes, min(_BLOCK, max(_MOST_ENTRIES // state_size(instance), 1)))
        each = [self._totals(self.transitions(policy, chunk, told), statistics, on_steps) for chunk in chunks]
        totals = _Totals(*np.hstack(each))

        estimates = np.stack([totals.gain - self.luck.totals, totals.gain, totals.profit])
        for block in self._blocks:
            controls = self._controls(block) if block.start else self._first_controls
            estimates[:2, block] -= explained(estimates[:2, block].T, controls).T
        scores, ci95 = _narrowest(estimates, [np.hypot(self.offset_ci95, self.luck.unmet), self.luck.unmet, 0])
        error = window_error(totals.bend)

        parts = statistics.parts(scores.mean())
        drift = drift_note(totals.trend, totals.bend, cost_of_uncertainty(parts))
        rare = rare_luck_note(instance, self.episodes * self.weights.sum() ** 2 / (self.weights**2).sum())
        note = "; ".join(filter(None, [drift, rare or never_short_note(instance, statistics.unserved, scores, ci95)]))
        service = statistics.fill_rates()
        return Outcome(scores, parts, statistics.fill_rate, ci95 + error, estimates, service, drift, note, error)

    def _totals(
        self, steps: Iterator[Transition], statistics: EpisodeStatistics, on_steps: Callable[[int], object] | None
    ) -> Array:
        """The rows of `_Totals` for one batch of episodes, whose steps `statistics` is given too."""
        instance, window = self.instance, self.window
        value = instance.state_value(instance.initial_state())
        # Gains hold the changes in W, which over a finite episode add up to its salvage less its first value.
        gain = 0.0 if instance.endless else value
        profit = trend = bend = 0.0
        revalued: Array | float = 0.0
        for t, step in enumerate(steps):
            if instance.endless and t + 1 >= window.warm_up:
                before, value = value, instance.state_value(step.state)
                revalued = value - before
            if t >= window.warm_up:
                gain = gain + window.weights[t] * step.gain
                profit = profit + window.weights[t] * (step.profit + revalued)
                trend = trend + window.trend[t] * step.gain
                bend = bend + window.bend[t] * step.gain
                statistics.add(step, window.weights[t] / self.episodes, revalued)
            if on_steps:
                on_steps(len(step.gain))
        statistics.end_episodes()
        return np.array([gain, profit, trend, bend])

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
        differences, ci95 = _narrowest(outcome.estimates - other.estimates, [0, 0, 0])
        return float(differences.mean()), ci95 + outcome.window_error + other.window_error


def is_told(policy: object) -> bool:
    """Whether it is given the market even where that is hidden, and the factors on demand that moves."""
    return bool(getattr(policy, "needs_market", False))


def is_reference(policy: object, instance: Instance, market: str) -> bool:
    """Whether it is told what is kept from the others, so that nobody could play it."""
    return is_told(policy) and (market == "hidden" or instance.moves)


def _narrowest(estimates: Array, errors: list[float]) -> tuple[Array, float]:
    """The row to report, and its half width. `errors` are those that a row's spread does not show."""
    widths = np.hypot([skewed_half_width(row) for row in estimates], errors)
    chosen = np.argmax(widths <= _SLACK * widths.min())
    return estimates[chosen], float(widths[chosen])


def _slices(count: int, size: int) -> list[slice]:
    return [slice(low, min(low + size, count)) for low in range(0, count, size)]


def _affordable(instance: Instance, most: int, usual: int) -> int:
    """`most` episodes, or as many as the budget allows where a small system would play `usual` ones; at least 32."""
    seconds = episode_seconds(instance) * window_of(instance).periods / instance.periods
    return affordable(seconds, most=most, least=LEAST_EPISODES, share=_SHARE_OF_BUDGET * usual / _USUAL_EPISODES)


def default_episodes(instance: Instance, usual: int = _USUAL_EPISODES) -> int:
    """Fewer than `usual` for a large system, and for a long endless one, which averages over its own periods."""
    wanted = int(np.clip(usual * 200 // window_of(instance).periods, 100, usual)) if instance.endless else usual
    return _affordable(instance, wanted, usual)


def validation_episodes(instance: Instance) -> int:
    return default_episodes(instance, 2_000)


def validation_evaluator(instance: Instance, market: str = "shown") -> MonteCarloEvaluator:
    """The episodes on which learning curves are measured. No training or reported score uses them."""
    return MonteCarloEvaluator(instance, validation_episodes(instance), 0, "validate", market=market)
