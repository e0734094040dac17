"""Fitting an instance to a sales history."""

from ato_gym.fit.costs import Rates
from ato_gym.fit.fitting import fit_sales
from ato_gym.fit.result import Fit
from ato_gym.fit.sample import copy_sample
from ato_gym.fit.tables import Layout

__all__ = ["Fit", "Layout", "Rates", "copy_sample", "fit_sales"]
