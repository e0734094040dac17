"""Shadow prices that follow demand, as a martingale.

Let N be the components' net stock in one period, s the backlog and w = b + B'h, so the period costs h'N + w's, and
Bs >= -N. Let prices u >= 0 have B'u <= w. Then w's >= -u'N, and the period costs at least (h - u)'N. Let the mean of
u_i be h_i, given all that is known when i is ordered. Then the position drops out of the mean of that cost, whatever
the policy, and what is left is the covariance of each price with its component's use over the lead time.

A group's price u of a unit short starts at its holding cost. Each stage gives every scenario of a sample new prices,
which keep the old ones as their mean and keep B'u <= w. A path goes on from one scenario at random. Only `feasible` is
needed for the bound to be true. All the rest is a guess at good prices, which can make it loose but not wrong.
"""

import numpy as np
from scipy.special import ndtr

from ato_gym.baselines.bounds.stochastic_program.scaling import feasible, rescale
from ato_gym.baselines.lead_time_program import LeadTimeProgram
from ato_gym.model.types import AnyArray, Array

SWEEPS = 4  # of `rescale`, in a stage
LAST_SWEEPS = 40  # and in the last
_WARM, _COLD = 0.4, 0.035  # the last stage's first and final smoothing, in standard deviations
_RESERVE = 0.05  # the share of each shortage cost that is left to the last stage, to give `feasible` room
_CONTRAST = 0.6  # the weight on what sets a group's noise apart from its rivals'
_LATER = 0.8  # the weight on the orders of later stages
_RARE_LEVEL = 1.8  # standard deviations, beyond which a group counts as short
_MOMENT_SAMPLE = 4_096
_NODES = np.linspace(-3.5, 4.5, 33)[:, None]  # for means over a standard normal
_WEIGHTS = np.exp(-(_NODES[:, 0] ** 2) / 2) / np.exp(-(_NODES**2) / 2).sum()


class Prices:
    """Moves prices as if each were its cost of a unit short, times the chance that its group is the bottleneck.

    The guesses are made in single precision, for speed.
    """

    def __init__(self, program: LeadTimeProgram) -> None:
        self.program = program
        self._later = _from_each_stage(program.holding) - program.holding  # (K, G) ordered after each stage
        # The same, with each later order counted by the share of the noise that is still to come after it.
        self._coming = _from_each_stage(program.holding * program.spread)[1:] / program.spread[1:]
        self._spread = program.spread[0] / np.sqrt(program.lead_time[0] + 1)  # of one period's use

        scaled = program.surprises(1, _MOMENT_SAMPLE, 1) @ program.bom.T / self._spread
        self._skew = np.clip((scaled**3).mean(axis=0), 0.01, 4)
        correlation = np.clip(scaled.T @ scaled / _MOMENT_SAMPLE, 0, 1)
        np.fill_diagonal(correlation, 1)
        short_together = 2 * ndtr(-_RARE_LEVEL * np.sqrt((1 - correlation) / (1 + correlation)))
        short_together[program.bom @ program.bom.T == 0] = 0  # Groups with no product in common are no rivals.
        # (G, G) times the prices gives the chance that each group, or one that is short together with it, binds.
        self._overlap = (short_together / np.maximum.outer(program.most, program.most)).astype(np.float32)

    def along_path(self, samples: list[Array], uses: list[Array], picks: Array) -> float:
        """An estimate of the sum of the stages' covariances. The (K,) uniform `picks` choose the path."""
        price = np.zeros(len(self.program.bom))
        weight, total = 1.0, 0.0
        for k, (sample, use, pick) in enumerate(zip(samples, uses, picks, strict=True)):
            price = price + self.program.holding[k]
            prices = self.moved(k, price, sample, use)
            total += weight * np.vdot(prices - price, use) / len(use)
            if k + 1 < len(uses):  # Importance sampling: a scenario that promises more is followed more often.
                promise = self._promise(k, prices)
                order = np.argsort(promise)
                chosen = order[np.searchsorted(promise[order].cumsum()[:-1], pick * promise.sum())]
                price = prices[chosen]
                weight *= promise.mean() / promise[chosen]
        return total

    def moved(self, k: int, price: Array, sample: Array, use: Array) -> Array:
        """(M, G) prices for stage k's (M, J) `sample` of demand and its (M, G) `use`, with the (G,) mean `price`."""
        program = self.program
        priced = np.flatnonzero(price > 1e-9 * program.most)
        bom, mean = program.bom[priced], price[priced]
        room = program.weight - (price + self._later[k]) @ program.bom  # (J,) by which B'u may still rise
        binding = self._overlap[priced] @ price
        chance = np.clip(binding, 1e-6, 0.7)

        def fitted(logs: Array, width: Array, schedule: Array, reserve: float, fills: int) -> tuple[Array, Array]:
            """Prices that nearly keep the rules, and those made to keep them exactly."""
            usable = np.maximum(0.99 * room - reserve * program.instance.shortage_cost[0], 0)
            rough = rescale(bom, mean @ bom + usable, mean, np.log(mean / chance), logs, width, schedule)
            return rough, feasible(bom, mean, (usable + room) / 2, rough, fills)

        if k + 1 < len(program.periods):
            # Groups that are short together compete, so what sets one apart from the others counts for more.
            rows = bom / self._spread[priced, None]
            rivals = self._overlap[np.ix_(priced, priced)] * mean / binding[:, None]
            rows += _CONTRAST * (rows - rivals @ rows)
            logs, width = self._log_chances(k, priced, sample @ rows.T, chance)
            _, exact = fitted(logs, width, np.ones(SWEEPS), _RESERVE, fills=0)
        else:  # The last stage's best prices are a linear program's, which is approached by smoothing less and less.
            use = use[:, priced]
            width = _WARM * program.spread[k, priced]
            level = np.sort(use, axis=0)[(len(use) * (1 - chance)).astype(int), np.arange(len(priced))]
            for sweeps in (LAST_SWEEPS, 5 * LAST_SWEEPS):  # Prices that are near their limits settle slowly.
                schedule = np.maximum(np.geomspace(1, (_COLD / _WARM) ** 1.6, sweeps), _COLD / _WARM)
                rough, exact = fitted((use - level) / width, width, schedule, reserve=0.0, fills=2)
                if np.vdot(exact - mean, use) >= 0.97 * np.vdot(rough - rough.mean(axis=0), use):
                    break
        prices = np.tile(price, (len(use), 1))
        prices[:, priced] = exact
        return prices

    def _log_chances(self, k: int, priced: AnyArray, use: Array, chance: Array) -> tuple[Array, Array]:
        """The logarithm of what each `chance` becomes after this `use`, and the use over which it grows e-fold.

        It is the chance that the rest of the demand passes a level, less the part that later orders will take.
        `use` is in one period's standard deviations.
        """
        periods_now = self.program.periods[k]
        periods_left = self.program.lead_time[k + 1] + 1
        skew_left = (self._skew[priced] / np.sqrt(periods_left)).astype(np.float32)
        taken = np.minimum(_LATER * self._overlap[priced] @ self._coming[k], (1 - chance) / 2).astype(np.float32)

        def runs_short(stock: Array) -> Array:
            whole = _gamma_tail((stock / np.sqrt(periods_left)).astype(np.float32), skew_left)
            return np.maximum(whole - taken, 1e-4 * whole)

        nodes = use.std(axis=0) * _gamma_quantile(_NODES, self._skew[priced] / np.sqrt(periods_now))
        level = np.zeros(len(priced))
        for step in np.sqrt(periods_now + periods_left) * 0.5 ** np.arange(-3, 8):  # bisection
            level += np.where(_WEIGHTS @ runs_short(level - nodes) > chance, step, -step)
        chances = runs_short(level - use)
        width = self._spread[priced] * np.sqrt(periods_left) * (1 / _tail_mean(chance + taken) + skew_left / 2)
        return np.log(chances * (chance / chances.mean(axis=0)).astype(np.float32)), width

    def _promise(self, k: int, prices: Array) -> Array:
        """(M,) about what the later stages will add, from each row of `prices`. It is positive."""
        prices = (prices + self._coming[k]).astype(np.float32)
        tail = _tail_mean(prices @ self._overlap)
        skew = (self._skew / np.sqrt(self.program.lead_time[k + 1] + 1) / 6).astype(np.float32)
        return (prices * tail * (1 + skew * np.maximum(tail - 0.8, 0))) @ self.program.spread[k + 1]


def _from_each_stage(values: Array) -> Array:
    """Sums of the (K, G) `values` over each stage and all later ones."""
    return values[::-1].cumsum(axis=0)[::-1]


def _gamma_tail(level: Array, skew: Array) -> Array:
    """Nearly the chance that a standardised gamma with this `skew` passes `level`, after Wilson and Hilferty."""
    z = np.clip(6 / skew * (np.cbrt(1 + skew * level / 2) - 1) + skew / 6, -6, 6)
    return 1 / (1 + np.exp(z * (1.6 + 0.06 * z * z)))


def _gamma_quantile(z: Array, skew: Array) -> Array:
    """Its level that corresponds to a standard normal's `z`, by the same formula."""
    return 2 / skew * (np.maximum(1 + skew * z / 6 - skew**2 / 36, 0) ** 3 - 1)


def _tail_mean(chance: Array) -> Array:
    """Nearly a standard normal's mean beyond the level that it passes with this chance."""
    return (-np.log(np.clip(chance, 1e-9, 0.8))) ** 0.65
