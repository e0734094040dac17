"""The versions of the suite, and the terms on which each instance is played. A version's instances never change."""

from typing import Any

from ato_gym.instances.loading import InstanceLike, load_instance

_V1 = ("paper", "paper-hard", "m-model", "patient", "circulant")
_V2 = (*_V1, "lead-time")
_V3 = (*_V2, "long-lead", "lost-sales", "lost-sales-long", "fixed-cost", "w-lost-sales", "workshop", "markets")
V4_EPISODES = {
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
_AGENT_ALLOCATES = ("classic-m", "rationing")
SUITES = {"v1": _V1, "v2": _V2, "v3": _V3, "v4": tuple(V4_EPISODES)}
LATEST = "v4"
DEFAULT, SHOWN = "v2", "v3"  # What a program that names no version trains on, and is shown. Neither ever changes.
EPISODES = 40_000  # before v4
EVALUATION_SEED = 0
TRAINING_STEPS = 10_000_000  # periods that a run may simulate on one instance of v4
TRACKS = ("trained", "zero-shot")

# The one correction to published suites. It is stored with each endless instance of a board.
CORRECTION = "correction 1"
ENDLESS = frozenset(_V3 + tuple(V4_EPISODES)) - {*_V2, "long-lead", "markets", "chain-10:priced=true"}


def is_paired(suite: str) -> bool:
    """Whether its runs keep what a paired difference needs. Such a suite also has tracks, and a mean as headline."""
    return suite not in ("v1", "v2", "v3")


def env_arguments(instance: InstanceLike) -> dict[str, Any]:
    """What `gym.make` needs for the suite's terms: a market that is drawn is hidden, and some agents may allocate."""
    instance = load_instance(instance)
    market = {"market": "hidden"} if instance.vary else {}
    return market | ({"allocation": "agent"} if instance.name in _AGENT_ALLOCATES else {})
