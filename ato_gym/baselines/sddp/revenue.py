"""Revenue as a linear term plus one concave term per product, each bounded by a fine grid of tangents.

Tangents lie above a concave function, so the bound stays valid; the grids overstate profit by about 0.01% at most
on the built-in instances.
"""

import numpy as np

from ato_gym.model.curves import LinearDemand
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array

_SQUARE_TANGENTS = 128
_LOG_ODDS_STEP = 0.02


def revenue_tangents(instance: Instance, period: int) -> tuple[Array, list[tuple[Array, Array]]]:
    """The (J,) linear term, and for each concave term (G, J) slopes and (G,) constants, in natural units."""
    curve, lower, upper = instance.curve, instance.lower[period], instance.upper[period]
    terms = []
    if isinstance(curve, LinearDemand):
        for direction in np.linalg.cholesky((curve.inverse + curve.inverse.T) / (2 * curve.scale[period])).T:
            ends = np.sort([direction * lower, direction * upper], axis=0).sum(axis=1)
            points = np.unique(np.linspace(ends[0], ends[1], _SQUARE_TANGENTS))
            terms.append((-2 * np.outer(points, direction), points**2))  # -x^2 <= a^2 - 2 a x
        return curve.inverse @ curve.intercept, terms
    market = curve.market * curve.scale[period]
    for j, rate in enumerate(1 / curve.sensitivity):
        # An optimum leaves a good part of the market unserved, so odds beyond 1,000 need no tangent.
        low = np.log(lower[j] / (market - lower.sum()))
        high = max(min(np.log(upper[j] / (market - upper.sum())), np.log(1e3)), low)
        log_odds = np.linspace(low, high, 1 + min(int(np.ceil((high - low) / _LOG_ODDS_STEP)), 512))
        slopes = np.repeat(-np.exp(log_odds)[:, None], len(lower), axis=1)
        slopes[:, j] -= log_odds + 1  # -q ln(q / q0) <= r q0 - q (ln r + 1), where q0 is the rest of the market
        terms.append((rate * slopes, rate * market * np.exp(log_odds)))
    return curve.utility / curve.sensitivity, terms
