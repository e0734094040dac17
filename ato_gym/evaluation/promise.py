"""The fill rate that a fitted model promises, beside the one that its own history gave."""

from dataclasses import dataclass

from ato_gym._utils.errors import InstanceError
from ato_gym.model.instance import Instance

_NOTABLE = 0.03  # difference of two fill rates


@dataclass(frozen=True)
class Promise:
    """One policy over the last `periods` of the history."""

    policy: str
    periods: int
    replayed: float
    model: float
    model_ci95: float

    def __str__(self) -> str:
        return (
            f"over the last {self.periods} periods of the history, {self.policy} would have served {self.replayed:.1%} "
            f"of demand at once, and {100 * self.model:.1f} ± {self.model_ci95:.1%} in the fitted model"
        )

    @property
    def caveat(self) -> str:
        """A warning if the two differ, and else nothing."""
        if abs(self.model - self.replayed) <= _NOTABLE:
            return ""
        return f"expect {'worse' if self.replayed < self.model else 'better'} service than the model's: {self}"


def service_caveat(instance: Instance) -> str:
    """A warning if `fit` wrote the instance, and its history gave another fill rate than the model; else nothing."""
    figures = instance.to_dict().get("fitted", {}).get("replay")
    try:
        return Promise(**figures).caveat if figures else ""
    except (TypeError, ValueError):
        raise InstanceError("fitted.replay is not as `ato-gym fit` wrote it; fit again, or remove it") from None


def usual_policy(instance: Instance) -> str:
    """The one that `decide` takes unless it is told another, and that a fit replays its history with."""
    return "forecasting" if instance.moves else "heuristic"
