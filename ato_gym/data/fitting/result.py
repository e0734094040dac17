"""The result of a fit, in each of its forms."""

import tomllib
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np

from ato_gym.data.fitting.findings import Findings
from ato_gym.data.fitting.fit_warnings import fit_warnings
from ato_gym.data.fitting.noise import NormalFit
from ato_gym.data.fitting.plot import draw
from ato_gym.data.fitting.summary import summary
from ato_gym.data.fitting.writer import instance_file
from ato_gym.instances.loading import load_instance
from ato_gym.model.counts import Counts
from ato_gym.model.instance import Instance


class Fit(Findings):
    """Made by `fit_sales`. Print it for a summary."""

    @cached_property
    def instance(self) -> Instance:
        """What `load_instance` makes of `to_toml()`."""
        return load_instance(tomllib.loads(self.to_toml()))

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons to distrust the fit, a sentence each."""
        return fit_warnings(self)

    def to_toml(self) -> str:
        """The commented instance file."""
        return self._toml

    @cached_property
    def _toml(self) -> str:
        return instance_file(self, self.warnings)

    def to_png(self) -> bytes:
        """A picture of each product's sales over time and against its price, with the fit."""
        return draw(self)

    def to_dict(self) -> dict[str, Any]:
        history, demand, limits = self.history, self.demand, self.limits
        settings, errors, noise = demand.settings, self.uncertainty, self.noise
        if isinstance(noise, Counts):
            distribution, std = noise.distribution, np.sqrt(noise.variance(demand.level))
        else:
            distribution, std = "normal" if isinstance(noise, NormalFit) else "empirical", noise.std
        products = [
            {
                "name": name,
                "typical_price": float(demand.centre[j]),
                "typical_sales": float(demand.level[j]),
                "elasticity": float(demand.elasticity[j]),
                "price_range": [float(limits.lowest_price[j]), float(limits.highest_price[j])],
                "noise_std": float(std[j]),
                "drift_persistence": float(self.drift.persistence[j]),
                "drift_std": float(self.drift.std[j]),
                "latest_factor": float(self.drift.factor[-1, j]),
                "parts": {} if self.parts.to_stock else self.parts.of(j),
                "parts_cost": float(self.costs["procurement"].values @ self.parts.bom[:, j]),
                **self.held_out.errors(j),
                "out_of_stock_periods": int(history.censored[:, j].sum()),
                "demand_standard_error": errors and float(errors.demand_error[j]),
                "elasticity_standard_error": errors and float(errors.elasticity_error[j]),
            }
            for j, name in enumerate(history.products)
        ]
        return {
            "columns": self.columns,
            "other_columns": list(history.reading.unused),
            "parts_columns": self.parts.columns,
            "parts_measures": self.parts.measures,
            "history": {
                "periods": len(history),
                "missing_periods": int(np.ptp(history.time)) + 1 - len(history),
                "first": self.calendar.label(history.time[0]),
                "last": self.calendar.label(history.time[-1]),
                "period_length": self.calendar.length,
                "rows": history.reading.rows,
            },
            "planned_periods": self.planned_periods,
            "settings": {
                "cross_price_shrinkage": settings.shrinkage if np.isfinite(settings.shrinkage) else None,
                "half_life": settings.half_life if np.isfinite(settings.half_life) else None,
                "harmonics": settings.harmonics,
            },
            "noise": distribution,
            "held_out": {"periods": len(self.held_out.actual), **self.held_out.errors()},
            "replay": self.promise and asdict(self.promise),
            "products": products,
            "assumed_costs": {key: cost.assumed for key, cost in self.costs.items() if cost.assumed},
            "warnings": self.warnings,
        }

    def __str__(self) -> str:
        return summary(self.to_dict())
