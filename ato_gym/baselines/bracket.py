"""What is known of an optimum: a bound above it, and a policy's profit below it."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ato_gym._utils.errors import SolverError, one_of
from ato_gym._utils.files import read_json
from ato_gym.instances.loading import InstanceLike, load_instance

ALLOCATIONS = ("rule", "agent")  # who decides which product gets a scarce part
SHIPPED = Path(__file__).with_name("brackets.json")
_TOLERANCE = 5e-4  # of the bound, within which a bracket is closed
_MOST_EXCUSED = 1e-3  # of the bound, which may be put down to chance besides
_WIDEST_INTERVAL = 5e-3  # of the bound, beyond which a sample cannot show that a bracket is closed
_ROUNDING = 1e-5  # of a value, which is what the solvers' tolerances can add up to
_WHY_LOOSE = {
    "relaxation": "only the paper's bound was computed, which can be loose; the policy sddp or best tightens it",
    "markets": "the bound is a mean over the markets, as if each were known",
    "dual": "the dual bound and the policy are both approximate",
}


@dataclass(frozen=True)
class Bound:
    """No policy's expected profit exceeds `value`. `float(bound)` is `value`.

    value: infinite where there is no bound, and then `reason` says why.
    ci95: half width of the interval due to sampled noise.
    exact: whether the noise was enumerated. If not, the bound is an estimate.
    kind: "relaxation" for the paper's bound, "sddp", or another of those in docs/optimum.md.
    """

    value: float
    ci95: float
    exact: bool
    kind: str = "relaxation"
    reason: str | None = None

    @property
    def allocation(self) -> str:
        """Where it holds: "rule" for the environment's allocation rule alone, and "any" for every allocation."""
        return "rule" if self.kind in ("dp", "shorter-lead-times") else "any"

    def holds_for(self, allocation: str) -> bool:
        return self.allocation in ("any", one_of("allocation", allocation, ALLOCATIONS))

    @property
    def is_optimum(self) -> bool:
        return self.kind in ("dp", "dp-agent")

    @property
    def scope(self) -> str:
        return "under the environment's allocation rule" if self.allocation == "rule" else "for any allocation"

    def __float__(self) -> float:
        return float(self.value)

    def __str__(self) -> str:
        if self.reason:
            return f"infinite: {self.reason}"
        if self.exact:
            return f"{self.value:,.2f} (exact: no noise is sampled)"
        return f"{self.value:,.2f} +- {self.ci95:,.2f} (an estimate from sampled noise, with its 95% interval)"


def tightest(bounds: Iterable[Bound]) -> Bound:
    """The lowest. An estimate has to win by its interval, or the choice would favour a lucky one."""
    return min(bounds, key=lambda bound: bound.value + bound.ci95)


@dataclass(frozen=True)
class Bracket:
    """The optimum lies between `profit`, which the policy named `policy` earns, and `bound`.

    ci95: half width of the interval of `profit`.
    allocation: what that policy would gain if it also chose the allocation, as the bounds do.
    why_open: why it is not `closed`. It is empty if it is, and by default says what may be loose.
    """

    bound: Bound
    policy: str
    profit: float
    ci95: float
    allocation: float = 0.0
    why_open: str = ""

    def __post_init__(self) -> None:
        # Three half widths are six standard errors, so chance alone never raises this.
        if -self.width > 3 * self.width_ci95 + _ROUNDING * max(abs(self.profit), abs(self.bound.value), 1e-6):
            raise SolverError(
                f"the {self.bound.kind} bound, {self.bound.value:,.2f}, is below the {self.profit:,.2f} that the "
                f"policy {self.policy!r} earns, so it is wrong; check the instance for extreme numbers"
            )
        object.__setattr__(self, "why_open", "" if self.closed else self.why_open or self._usual_reason())

    @property
    def closed(self) -> bool:
        """Whether the ends are within 0.05% of the bound, as far as a sample that is good to 0.5% can tell."""
        return self._ends_meet() and self.width_ci95 <= _WIDEST_INTERVAL * abs(self.bound.value)

    def _ends_meet(self) -> bool:
        size = abs(self.bound.value)
        return self.width <= _TOLERANCE * size + min(self.width_ci95, _MOST_EXCUSED * size) < math.inf

    def _usual_reason(self) -> str:
        if self._ends_meet():
            return "the two may meet, but their intervals are too wide to tell"
        loose = f"the {self.bound.kind} bound may be loose, or no policy here is near the optimum"
        return self.bound.reason or _WHY_LOOSE.get(self.bound.kind, loose)

    @property
    def width(self) -> float:
        return self.bound.value - self.profit

    @property
    def width_ci95(self) -> float:
        return math.hypot(self.ci95, self.bound.ci95)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "Bracket":
        fields: dict[str, Any] = content | {"bound": Bound(**content["bound"])}
        return cls(**fields)


def known_bracket(instance: InstanceLike, allocation: str = "rule") -> Bracket | None:
    """The bracket that ships with the package for an instance with these numbers, if any. Nothing is solved.

    allocation: "agent" asks for one whose bound also holds for policies that choose the allocation.
    """
    content = _shipped().get(load_instance(instance).fingerprint)
    bracket = Bracket.from_dict(content["bracket"]) if content else None
    return bracket if bracket and bracket.bound.holds_for(allocation) else None


@cache
def _shipped() -> dict[str, Any]:
    return read_json(SHIPPED, 1)["brackets"]
