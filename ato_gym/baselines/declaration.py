"""How a policy, a bound or a learner says what it supports and how it is built."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field
from pkgutil import resolve_name
from typing import Any

from ato_gym._utils.errors import InputError
from ato_gym.model.instance import Instance
from ato_gym.model.options import Option
from ato_gym.model.size import BUDGET

Reference = str | Callable[..., Any]  # a function or class, or its "module:name"
_DAY = 86_400  # seconds


def always(instance: Instance) -> bool:
    return True


def never(instance: Instance) -> bool:
    return False


@dataclass(frozen=True)
class Method:
    """A "policy" decides, a "bound" is a `Bound` that no policy beats, and a "learner" trains an agent.

    builder: takes the instance, `arguments`, and whichever of the options of `build` it names.
    supports: every option that it allows for. An instance with any other is refused.
    needs, not_together: options that an instance must have, and a set that it must not have all of.
    check: takes the instance, and `allocation` if it asks, and returns another reason to refuse it, or None.
    default, contends: whether it is used unasked on an instance: by `benchmark` or `tight_bound`, and by `best`.
    seconds: takes the instance, and estimates the least work for a useful result. Beyond the budget it must be named.
    solves: whether its policy comes with a `bound` and a `bracket`, so that `tight_bound` and `best` try it first.
    share: of the time that they have left, which they give it as its `time_limit`.
    ranked: whether the leaderboard lists it.
    allocates: whether its policy has `allocate`. It is then used unasked only where allocation is a decision.
    learned: whether it is a trained agent, and so no classical policy that a suite could be anchored on.
    """

    name: str
    kind: str
    description: str
    builder: Reference
    supports: Collection[Option]
    _: KW_ONLY
    arguments: Mapping[str, Any] = field(default_factory=dict)
    needs: Collection[Option] = ()
    not_together: Collection[Option] = ()
    check: Reference | None = None
    default: Callable[[Instance], object] = never
    contends: Callable[[Instance], object] = never
    seconds: Reference | None = None
    solves: bool = False
    share: float = 0.0
    ranked: bool = True
    allocates: bool = False
    learned: bool = False
    is_ours: bool = True

    @property
    def scope(self) -> str:
        """Its declarations in words, by whichever list is shorter."""
        allowed = {*self.supports, *self.needs}
        refused = set(Option) - allowed
        parts = {
            f"needs {_listed(self.needs)}": self.needs,
            f"supports {_listed(allowed)}": len(allowed) < len(refused),
            f"refuses {_listed(refused)}": len(allowed) >= len(refused) > 0,
            f"refuses {_listed(self.not_together)} together": self.not_together,
        }
        return "; ".join(part for part, applies in parts.items() if applies) or "any instance"

    def why_unsupported(self, instance: Instance) -> str | None:
        """Which of the instance's options rule this method out, or None."""
        used = instance.options
        if beyond := used - {*self.supports, *self.needs}:
            return f"it has {_listed(beyond)}"
        if self.not_together and used.issuperset(self.not_together):
            return "it has " + " with ".join(option.value for option in self.not_together)
        if missing := set(self.needs) - used:
            return f"it lacks {_listed(missing)}"
        return None

    def why_not(self, instance: Instance, allocation: str = "rule") -> str | None:
        """Why this method refuses `instance`, or None."""
        if (reason := self.why_unsupported(instance)) or not self.check:
            return reason
        return _call(self.check, instance, allocation=allocation)

    def why_not_unasked(self, instance: Instance, allocation: str = "rule", budget: float = BUDGET) -> str | None:
        """Like `why_not`, but its work must also fit in `budget` seconds."""
        if self.seconds and not self.why_unsupported(instance) and (seconds := _call(self.seconds, instance)) > budget:
            about = f"about {float(f'{seconds:.2g}'):,.0f} s" if seconds < _DAY else "more than a day"
            return f"it would take {about}, and the budget is {budget:,.0f} s"
        return self.why_not(instance, allocation)

    def allows(self, allocation: str) -> bool:
        """Whether it may be used unasked where this one decides the allocation."""
        return allocation == "agent" or not self.allocates

    def require(self, instance: Instance) -> None:
        """Refuse an instance with options that this method has not declared."""
        if reason := self.why_unsupported(instance):
            may_solve = instance.whole_units and not (instance.vary or instance.moves) and self.name != "dp"
            solver = "--method dp or " if may_solve else ""
            other = "--agent ppo" if self.kind == "learner" else f"{solver}--method best"
            advice = f"use {other}, or another that `ato-gym methods` lists for it"
            raise InputError(f"{self.name} does not apply to {instance.name!r}: {reason}; {advice}")

    def takes(self, option: str) -> bool:
        return option in inspect.signature(_load(self.builder)).parameters

    def build(self, instance: Instance, **options: Any) -> Any:
        """The policy, bound or trained agent. `options`, such as `seed` and `progress`, go to a builder that asks."""
        self.require(instance)
        return _call(self.builder, instance, self.arguments, **options)


def _call(
    reference: Reference, instance: Instance, arguments: Mapping[str, Any] | None = None, /, **options: Any
) -> Any:
    """Call it with its `arguments`, and with those of the `options` that it has parameters for."""
    function = _load(reference)
    taken = {name: value for name, value in options.items() if name in inspect.signature(function).parameters}
    return function(instance, **arguments or {}, **taken)


def _load(reference: Reference) -> Any:
    return resolve_name(reference) if isinstance(reference, str) else reference


def _listed(options: Collection[Option]) -> str:
    *first, last = [option.value for option in Option if option in options] or ["no option"]
    return f"{', '.join(first)} and {last}" if first else last
