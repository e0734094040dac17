"""Everything that a fit found."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ato_gym.data.fitting.costs import Cost
from ato_gym.data.fitting.drift import DriftFit, fit_drift, no_drift
from ato_gym.data.fitting.limits import Limits
from ato_gym.data.fitting.noise import NoiseFit, fit_noise
from ato_gym.data.fitting.regression import DemandFit
from ato_gym.data.fitting.start import Start, find_start
from ato_gym.data.fitting.uncertainty import Uncertainty
from ato_gym.data.fitting.validation import HeldOut
from ato_gym.data.readers.history import History
from ato_gym.data.readers.parts import Parts
from ato_gym.data.readers.periods import Calendar
from ato_gym.data.readers.table import Layout
from ato_gym.evaluation.promise import Promise
from ato_gym.model.counts import Counts
from ato_gym.model.types import AnyArray


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """What the instance file, the warnings and the picture are made from."""

    name: str
    source: str  # the sales file's name
    columns: dict[str, str]
    history: History
    calendar: Calendar
    demand: DemandFit
    held_out: HeldOut
    limits: Limits
    parts: Parts
    costs: dict[str, Cost]
    counts: Counts | None = None  # in place of other noise
    lost_sales: bool = False
    uncertainty: Uncertainty | None = None
    per: str | None = None
    layout: Layout = field(default_factory=Layout)
    noise_kind: str | None = None  # "normal" or "empirical", if one was asked for
    may_drift: bool = False
    known: int | None = None  # records that come before the plan; by default all
    promise: Promise | None = None

    @cached_property
    def drift(self) -> DriftFit:
        return fit_drift(self.history, self.demand) if self.may_drift else no_drift(self.history)

    @cached_property
    def noise(self) -> NoiseFit:
        return self.counts or fit_noise(self.history, self.demand, self.drift, self.limits.lower, self.noise_kind)

    @cached_property
    def start(self) -> Start:
        known = self.known or len(self.history)
        return find_start(self.history, self.demand, self.drift, self.parts, self.costs, known)

    @property
    def whole(self) -> AnyArray:
        """(I,) mask of the components that have only ever been used in whole pieces."""
        is_split = (self.parts.bom % 1 > 0) | ((self.parts.bom > 0) & ~self.history.whole)
        is_measured = np.isin(self.parts.components, list(self.parts.measures))
        return ~is_split.any(axis=1) & ~is_measured

    @property
    def planned_periods(self) -> list[str]:
        """The date or number of each of the instance's periods."""
        return [self.calendar.label(self.start.time + t) for t in range(len(self.limits.scale))]
