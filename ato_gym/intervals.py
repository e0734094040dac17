"""Confidence intervals."""

import numpy as np
from numpy.typing import ArrayLike


def half_width(samples: ArrayLike) -> float:
    """Half the width of the 95% Student interval for the mean of at least two independent samples."""
    from scipy.special import stdtrit

    values = np.asarray(samples, dtype=float)
    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values)))
