"""Looking up methods: ours, and those that a user or an installed package has registered."""

import warnings
from collections.abc import Iterable
from functools import cache
from importlib.metadata import entry_points

from ato_gym._utils.errors import InputError, one_of
from ato_gym.baselines.declaration import Method, Reference, always, never
from ato_gym.baselines.methods import BUILT_IN
from ato_gym.model.instance import Instance
from ato_gym.model.options import Option

_REGISTERED: dict[str, Method] = {}


def methods(kind: str | None = None) -> dict[str, Method]:
    """Every method by name, or those of one kind. A user's takes the place of ours with the same name."""
    _load_plugins()
    return {name: method for name, method in (BUILT_IN | _REGISTERED).items() if kind in (None, method.kind)}


def find(kind: str, name: str) -> Method:
    among = methods(kind)
    return among[one_of("agent" if kind == "learner" else kind, name, among)]


def defaults(kind: str, instance: Instance, allocation: str = "rule") -> list[Method]:
    """The methods that are used on `instance` unless others are named."""
    wanted = [one for one in methods(kind).values() if one.default(instance) and one.allows(allocation)]
    return [one for one in wanted if not one.why_not_unasked(instance, allocation)]


def register_policy(
    name: str, build: Reference, supports: Iterable[Option], description: str = "", *, default: bool = False
) -> None:
    """Make `name` a policy wherever a baseline can be named.

    build(instance): returns a policy or an agent. It is given `seed` and `progress` if it has those parameters.
    supports: the options that it allows for. An instance with any other is refused.
    default: whether it joins the default line-up and the contenders of `best`.
    """
    _register(name, "policy", description, build, supports, default)


def register_learner(name: str, train: Reference, supports: Iterable[Option], description: str = "") -> None:
    """Make `name` a kind of agent that the commands and the leaderboard can train.

    train(instance): returns an agent or a policy. It is given whichever of `seed`, `steps`, `settings`, `market`,
        `out` and `progress` it has as parameters.
    """
    _register(name, "learner", description, train, supports, False)


def _register(name: str, kind: str, about: str, builder: Reference, supports: Iterable[Option], default: bool) -> None:
    if not isinstance(name, str) or not name or set(name) & set("@/\\"):
        raise InputError(f"a method's name must be text with no @ or slash, not {name!r}")
    if not callable(builder) and not isinstance(builder, str):
        raise InputError(f"{name!r} needs a function of the instance that builds it, not {type(builder).__name__}")
    options = list(supports)
    if wrong := [option for option in options if not isinstance(option, Option)]:
        raise InputError(f"supports must list members of Option, such as Option.LEAD_TIMES, not {wrong[0]!r}")
    when = always if default else never
    _REGISTERED[name] = Method(
        name, kind, about, builder, frozenset(options), default=when, contends=when, is_ours=False
    )


@cache
def _load_plugins() -> None:
    """Import each installed module that is named in the entry-point group, so that it registers its methods."""
    for entry in entry_points(group="ato_gym.methods"):
        try:
            entry.load()
        except Exception as error:  # Another package's fault must not stop ours.
            warnings.warn(f"the plug-in {entry.name!r} ({entry.value}) did not load: {error!r}", stacklevel=2)
