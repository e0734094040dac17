"""The versions of the suite, and the terms on which each instance is played. A version's instances never change."""

from collections.abc import Collection
from typing import Any

from ato_gym.instances.loading import InstanceLike, load_instance

_V1 = ("paper", "paper-hard", "m-model", "patient", "circulant")
_V2 = (*_V1, "lead-time")
_V3 = (*_V2, "long-lead", "lost-sales", "lost-sales-long", "fixed-cost", "w-lost-sales", "workshop", "markets")
_V4 = {
    "long-lead": 2_000,
    "lost-sales-long": 2_000,
    "workshop": 2_000,
    "markets": 4_000,
    "classic-m": 1_000,
    "rationing": 2_000,
    "late-supply": 1_000,
    "chain-10": 400,
    "chain-23": 100,
    "chain-34": 40,
    "chain-10:priced=true": 200,
    "chain-7:hard=true": 1_000,
    "chain-20:hard=true": 600,
}
_V5 = {
    "paper": 10_000,
    "w-lost-sales": 2_000,
    "rationing": 1_000,
    "workshop": 1_000,
    "late-supply": 1_000,
    "chain-10": 400,
    "chain-7:hard=true": 600,
    "chain-10:priced=true": 600,
    "chain-19:drift=true": 2_000,
    "chain-7:priced=true,drift=true": 6_000,
    "chain-19:history=grocery": 8_000,
    "chain-7:hard=true,history=grocery": 6_000,
}
_AGENT_ALLOCATES = ("classic-m", "rationing")
SUITES = {"v1": _V1, "v2": _V2, "v3": _V3, "v4": tuple(_V4), "v5": tuple(_V5)}
EXTRAS = {"v5": ("chain-34",)}  # Outside the headline. Nothing trains on them unasked.
OWN_EPISODES = {"v4": _V4, "v5": _V5 | {"chain-34": 40}}
LATEST = "v5"
DEFAULT, SHOWN = "v2", "v3"  # What a program that names no version trains on, and is shown. Neither ever changes.
EPISODES = 40_000  # before v4
EVALUATION_SEED = 0
TRAINING_STEPS = 10_000_000  # that a run may take on one instance, from v4 on
TRACKS = ("trained", "zero-shot")

# The one correction to published suites. It is stored with each endless instance of a board of v3 or v4.
CORRECTION = "correction 1"
_ENDLESS = frozenset((*_V3, *_V4)) - {*_V2, "long-lead", "markets", "chain-10:priced=true"}


def corrected(suite: str) -> frozenset[str]:
    """The instances that the correction has changed."""
    return _ENDLESS if suite in ("v3", "v4") else frozenset()


def is_paired(suite: str) -> bool:
    """Whether its runs keep what a paired difference needs. Such a suite also has tracks, and a mean as headline."""
    return suite not in ("v1", "v2", "v3")


def has_floor(suite: str) -> bool:
    """Whether a run's score counts as 0 at least."""
    return is_paired(suite) and suite != "v4"


def with_extras(suite: str) -> tuple[str, ...]:
    return (*SUITES.get(suite, ()), *EXTRAS.get(suite, ()))


def counted(suite: str, instances: Collection[str]) -> list[str]:
    """Those of a board's instances that its headline is over. A board of extras alone counts them."""
    return [name for name in instances if name not in EXTRAS.get(suite, ())] or list(instances)


def env_arguments(instance: InstanceLike) -> dict[str, Any]:
    """What `gym.make` needs for the suite's terms: a market that is drawn is hidden, and some agents may allocate."""
    instance = load_instance(instance)
    market = {"market": "hidden"} if instance.vary else {}
    return market | ({"allocation": "agent"} if instance.name in _AGENT_ALLOCATES else {})
