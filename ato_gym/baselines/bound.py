"""The bound that a gap refers to: the paper's where it holds, and else the one that applies."""

from ato_gym.baselines.best import tight_bound
from ato_gym.baselines.bounds.relaxation import RelaxationPolicy, relaxation_bound, why_infinite
from ato_gym.baselines.bracket import Bound
from ato_gym.baselines.methods import why_unsupported
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.model.instance import Instance
from ato_gym.model.size import BUDGET

__all__ = ["Bound", "RelaxationPolicy", "upper_bound", "why_infinite"]


def is_papers_model(instance: Instance) -> bool:
    return not (instance.features or why_unsupported("relaxation-bound", instance))


def upper_bound(
    instance: InstanceLike, scenarios: int | None = None, *, progress: bool = False, allocation: str = "rule"
) -> Bound:
    """The bound from problem (7), which lets the firm return stock, take products apart and ignore capacity.

    It is made for the paper's model. Beyond it, a `tight_bound` is returned; see `kind`.
    """
    instance = load_instance(instance)
    if not is_papers_model(instance):
        return tight_bound(instance, time_limit=BUDGET, progress=progress, allocation=allocation)
    return relaxation_bound(instance, scenarios)
