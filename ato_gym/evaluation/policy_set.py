"""The baselines by name, and the players of one comparison."""

import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from tqdm import tqdm

from ato_gym._kernels.sampling import derive_seed
from ato_gym._utils.errors import InputError, one_of
from ato_gym._utils.text import printable
from ato_gym.adapters.policies import as_policy
from ato_gym.baselines.bracket import ALLOCATIONS
from ato_gym.baselines.methods import BUILT_IN
from ato_gym.baselines.registry import defaults, find
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Policy
from ato_gym.simulation.episodes import allocates
from ato_gym.simulation.evaluator import is_reference

Players = Mapping[str, Any] | Sequence[str] | None
_PATIENCE = 2.0  # seconds


class RandomAgent:
    """Uniform actions in the scaled environment."""

    def __init__(self, instance: Instance, seed: int = 0) -> None:
        self._size = len(instance.components) + instance.priced * len(instance.products)
        self._generator = np.random.default_rng(derive_seed("act", seed))
        self.env_arguments = {"market": "hidden"} if instance.vary else {}

    def predict(self, observation: AnyArray) -> tuple[Any, None]:
        return self._generator.uniform(-1, 1, (*observation.shape[:-1], self._size)), None


def quick_baselines(instance: Instance, allocation: str = "rule") -> list[str]:
    """The default line-up: the policies that suit `instance`, apart from the solvers that run to a time limit."""
    return [method.name for method in defaults("policy", instance, allocation)]


def check_market(instance: Instance, market: str) -> None:
    if one_of("market", market, ("shown", "hidden")) == "hidden" and not instance.vary:
        raise InputError(f"{instance.name!r} has no [vary] table, so there is no market to hide")


@contextmanager
def blamed_on(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"policy {name!r}: {error}") from error


@contextmanager
def announced(show: bool, work: str) -> Iterator[None]:
    """Name `work` on standard error once it has taken long enough for a user to wonder."""
    timer = threading.Timer(_PATIENCE, tqdm.write, [printable(work) + " ..."], {"file": sys.stderr})
    if show:
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


class PolicySet:
    """What a user gave as policies, each made a `Policy` in `players`. `allocation` is "agent" if any may allocate."""

    def __init__(
        self, instance: Instance, policies: Players, seed: int, market: str, progress: bool, allocation: str = "rule"
    ) -> None:
        check_market(instance, market)
        one_of("allocation", allocation, ALLOCATIONS)
        policies = quick_baselines(instance, allocation) if policies is None else policies
        is_list = isinstance(policies, Sequence) and not isinstance(policies, str)
        if is_list and all(isinstance(name, str) for name in policies):
            policies = {name: name for name in policies}
        if not isinstance(policies, Mapping):
            raise InputError('policies must map names to policies, as in {"mine": my_agent}')
        if not policies:
            raise InputError("there is no policy to benchmark")
        self._instance, self._market, self._progress = instance, market, progress
        self._given, ready = {str(name): given for name, given in policies.items()}, {}
        self._methods = {name: find("policy", given) for name, given in self._given.items() if isinstance(given, str)}
        for name, given in self._given.items():  # Whatever is refused is refused before anything is solved.
            if name in self._methods:
                self._methods[name].require(instance)
            else:
                with blamed_on(name):
                    ready[name] = as_policy(given, instance, market)
        for name, method in self._methods.items():
            # The seed of a benchmark never changes how one of our solvers tunes.
            seeded = {"seed": seed} if method.name == "random" or not method.is_ours else {}
            with announced(progress, f"building {name}"):
                built = method.build(instance, progress=progress, allocation=allocation, **seeded)
            with blamed_on(name):
                ready[name] = as_policy(built, instance, market)
        self.players = {name: ready[name] for name in self._given}
        self.allocation = "agent" if any(map(allocates, ready.values())) else allocation

    def reference(self, wanted: str) -> Policy | None:
        """Our own policy of this name, whatever a user has called theirs; None if it does not apply or is slow."""
        method = BUILT_IN[wanted]
        if names := [name for name, one in self._methods.items() if one is method]:
            return self.players[names[0]]
        return None if method.why_not_unasked(self._instance) else method.build(self._instance, progress=self._progress)

    def source(self, name: str) -> str:
        if name in self._methods:
            method = self._methods[name]
            return "yours" if not method.is_ours else "shipped" if method.learned else "baseline"
        given = self._given[name]
        is_baseline = any(kind.__module__.startswith("ato_gym.baselines") for kind in type(given).__mro__)
        return "baseline" if is_baseline else str(getattr(given, "source", "yours"))

    def note(self, name: str) -> str:
        return note_on(self.players[name], self._instance, self._market)


def note_on(policy: Policy, instance: Instance, market: str) -> str:
    """What a reader of this policy's result must know of it."""
    if is_reference(policy, instance, market):
        secret = "the level of demand" if instance.moves else "the market"
        return f"it is told {secret}, so it is a reference that nobody could play"
    return str(getattr(policy, "note", "") or getattr(getattr(policy, "agent", None), "note", ""))
