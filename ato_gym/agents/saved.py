"""Trained agents, and the folder that holds one: `agent.json` and `weights.npz`. Nothing is pickled."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ato_gym._utils.errors import InputError, one_of
from ato_gym._utils.files import PathLike, claim, read_arrays, read_json, to_json, to_npz, write_file
from ato_gym.adapters.actors import each
from ato_gym.adapters.agents import PolicyAgent
from ato_gym.agents.config import env_arguments
from ato_gym.agents.folder import GENERALIST, RECORD, WEIGHTS, Files
from ato_gym.agents.graph.network import GraphNetwork
from ato_gym.agents.memory import Memory, memory_for
from ato_gym.agents.network import Network, layers_in
from ato_gym.agents.published import folder_name, suite_name
from ato_gym.agents.shared_network import SharedNetwork
from ato_gym.baselines.methods import require, why_unsupported
from ato_gym.envs.item_units import agent_units
from ato_gym.instances.loading import InstanceLike, load_instance, with_split
from ato_gym.instances.states import as_numbers
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Array

FORMAT = 1
SHIPPED = Path(__file__).parent / "shipped"
_SHIPPED_SUITES = ("v3", "v5")
_FIELDS = ("kind", "settings", "seed", "steps", "seconds", "curve")


def heuristic_levels(instance: Instance) -> tuple[Array, Array]:
    from ato_gym.baselines import DecouplingHeuristic

    heuristic = DecouplingHeuristic(instance)
    return heuristic.base_stock, heuristic.list_demand


class ResidualPolicy:
    """Turns a residual agent's output into an action: the heuristic's, plus `scale` times the output."""

    def __init__(self, instance: Instance, levels: tuple[Array, Array], scale: float) -> None:
        from ato_gym.baselines import BaseStockPolicy

        self._heuristic, self._scale = PolicyAgent(BaseStockPolicy(instance, *levels), instance), scale

    def __call__(self, observation: AnyArray, correction: AnyArray) -> AnyArray:
        return np.clip(self._heuristic.predict(observation)[0] + self._scale * correction, -1, 1)


@dataclass(frozen=True, eq=False)
class TrainedAgent:
    """A deterministic agent with `predict(obs)`, and the record of its training."""

    network: Network | SharedNetwork | GraphNetwork
    instance: Instance
    kind: str
    settings: dict[str, Any]
    seed: int
    steps: int
    seconds: float
    curve: list[dict[str, float]]  # steps, and profit and ci95 on so many validation episodes
    levels: tuple[Array, Array] | None = None  # base stocks and list demands that a residual agent corrects
    source: str = "just trained"
    trained_on: str | None = None  # the instance that it learned on, if that is not `instance`

    @property
    def note(self) -> str:
        """What a reader of its results must know."""
        planned = self.settings.get("steps", 0)
        notes = [f"only partly trained: stopped after {self.steps:,} of {planned:,} steps"] * (self.steps < planned)
        notes += ["a learned correction to the heuristic, not trained from scratch"] * bool(self.levels)
        notes += ["a learned correction to a closed-form rule"] * isinstance(self.network, SharedNetwork)
        notes += ["trained with the market hidden, so it never sees it"] * (self.settings.get("market") == "hidden")
        return "; ".join(notes + [f"trained on another instance, {self.trained_on!r}"] * bool(self.trained_on))

    @cached_property
    def _residual(self) -> ResidualPolicy | None:
        return ResidualPolicy(self.instance, self.levels, self.settings["correction"]) if self.levels else None

    @property
    def env_arguments(self) -> dict[str, Any]:
        """What `gym.make` needs for this agent besides the instance, such as `market` or `allocation`."""
        return env_arguments(self.settings)

    @cached_property
    def _memory(self) -> Memory | None:
        return memory_for(self.instance, self.settings)

    @cached_property
    def _on_flat_spaces(self) -> PolicyAgent:
        """An agent by item plays the default environment too."""
        units: Any = agent_units(self.instance, **self.env_arguments)
        policy = SimpleNamespace(decide=lambda state: units.decode(state, self.network(units.observe(state))))
        if units.allocates:
            policy.allocate = lambda state, _: units.decode_request(state, self.network(units.observe(state)))
        arguments = {name: value for name, value in self.env_arguments.items() if name != "observation"}
        return PolicyAgent(policy, self.instance, **arguments)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[AnyArray, AnyArray | None]:
        """Actions for one scaled observation or a batch.

        With a hidden market it is recurrent: pass back the `state` that it returns, and mark each `episode_start`.
        """
        if not isinstance(self.network, Network):
            by_item = isinstance(observation, Mapping)
            return (self.network(observation), None) if by_item else self._on_flat_spaces.predict(observation)
        observation, memory = as_numbers("the observation", observation), self._memory
        size = len(self.network.observation_mean) - (memory.size if memory else 0)
        if observation.shape[-1:] != (size,):
            raise InputError(
                f"this agent was trained on {self.instance.name!r}, whose observations have {size} entries; "
                f"got shape {observation.shape}"
            )
        if memory:
            seen, state = memory.recall(observation.reshape(-1, size), state, episode_start)
            return self.network(seen.reshape(*observation.shape[:-1], -1)), state
        action = self.network(observation)
        return self._residual(observation, action) if self._residual else action, None

    def for_instance(self, instance: InstanceLike) -> "TrainedAgent":
        """This agent on `instance`, which must have the shape of its own unless it observes by item."""
        instance = load_instance(instance)
        if with_split(instance, "train").fingerprint == self.instance.fingerprint:
            return self
        if reason := why_unsupported("ppo", instance):  # Any trained network plays wherever PPO's would.
            raise InputError(f"a trained agent does not apply to {instance.name!r}: {reason}")
        ours, theirs = (_shape(one, "actions" in self.settings) for one in (self.instance, instance))
        if ours != theirs and isinstance(self.network, Network):
            raise InputError(
                f"the agent was trained on {self.instance.name!r} ({ours}), but {instance.name!r} "
                f"has another shape ({theirs}); train an agent on it"
            )
        levels = heuristic_levels(instance) if self.levels else None
        return replace(self, instance=instance, levels=levels, trained_on=self.trained_on or self.instance.name)

    def to_parts(self) -> tuple[dict[str, Any], dict[str, AnyArray]]:
        """The content of the two files."""
        record = {"format": FORMAT, **{name: getattr(self, name) for name in _FIELDS}}
        record |= {"activation": self.network.activation, "output": self.network.output, "trained_on": self.trained_on}
        levels = dict(zip(("base_stock", "list_demand"), self.levels or (), strict=False))
        return record | {"instance": self.instance.to_dict()}, self.network.to_arrays() | levels

    @classmethod
    def from_parts(cls, record: dict[str, Any], arrays: dict[str, AnyArray], source: str) -> "TrainedAgent":
        activation, output = record["activation"], record["output"]
        network: Network | SharedNetwork | GraphNetwork
        if output == SharedNetwork.output:
            network = SharedNetwork(layers_in(arrays), activation)
        elif output == GraphNetwork.output:
            network = GraphNetwork(arrays, activation)
        else:
            network = Network.from_arrays(arrays, activation, output)
        return cls(
            network=network,
            instance=load_instance(dict(record["instance"])),
            levels=(arrays["base_stock"], arrays["list_demand"]) if "base_stock" in arrays else None,
            source=source,
            trained_on=record["trained_on"],
            **{name: record[name] for name in _FIELDS},
        )

    def to_files(self) -> Files:
        record, arrays = self.to_parts()
        # Tells the files of two runs apart, should a kill come between writing one and the other.
        run = repr((self.kind, self.seed, self.instance.fingerprint, sorted((self.settings | {"steps": 0}).items())))
        mark = {"run": hashlib.sha256(run.encode()).hexdigest()[:16]}
        return {WEIGHTS: to_npz({"format": FORMAT} | mark, arrays), RECORD: to_json(record | mark)}

    def save(self, folder: PathLike, overwrite: bool = False) -> None:
        """Write it to `folder`. A checkpoint there stays, and the folder must not hold a generalist."""
        if Path(folder, GENERALIST).exists():
            raise InputError(f"{folder} holds a generalist, which would be loaded in this agent's place")
        claim([Path(folder, RECORD), Path(folder, WEIGHTS)], overwrite)
        for name, content in self.to_files().items():
            write_file(Path(folder, name), content)


def _shape(instance: Instance, discrete: bool) -> str:
    """All that the layout of observations and actions depends on."""
    parts = {
        "no last period" if instance.endless else f"{instance.periods} periods": True,
        f"{len(instance.components)} components, {len(instance.products)} products": True,
        f"lead times {instance.lead_time.tolist()}": instance.longest_lead_time,
        "no pricing": not instance.priced,
        "a varying market": instance.vary,
        f"a past of {instance.window} periods": instance.window,
        "lost sales in that past": instance.window and instance.lost_sales,
        "disruptions": instance.failure is not None,
        f"backlog by {instance.backlog_ages} ages": instance.backlog_ages,
        f"a menu of {instance.levels}": discrete and instance.levels,
    }
    return ", ".join(part for part, applies in parts.items() if applies)


def load_agent(folder: PathLike) -> TrainedAgent:
    """The agent saved in `folder`."""
    record_path, weights_path = Path(folder, RECORD), Path(folder, WEIGHTS)
    if not record_path.is_file():
        raise InputError(f"{folder} is not a saved agent: it has no {RECORD}")
    record, (header, arrays) = read_json(record_path, FORMAT), read_arrays(weights_path, FORMAT)
    try:
        agent = TrainedAgent.from_parts(record, arrays, "saved")
        if header.get("run") != record.get("run"):
            raise ValueError("its two files are from different runs; `train --resume` mends that")
        seen, chosen = agent_units(agent.instance, **agent.env_arguments).spaces()
        action = agent.predict(each(np.zeros_like, seen.sample()), episode_start=True)[0]
        if action.shape != chosen.shape or not all(np.isfinite(array).all() for array in arrays.values()):
            raise ValueError("its weights do not fit its instance")
    except (KeyError, TypeError, ValueError, IndexError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise InputError(f"the agent in {folder} is damaged: {cause}") from None
    return agent


def shipped_folders(instance: Instance, suite: str | None = None) -> dict[str, Path]:
    """The agents that come with the package for an instance with this content, by kind."""
    name = suite_name(with_split(instance, "train"))
    suites = _SHIPPED_SUITES if suite is None else [one_of("suite with shipped agents", suite, _SHIPPED_SUITES)]
    homes = [SHIPPED / one / folder_name(name) for one in suites] if name else []
    return {folder.name: folder for home in homes for folder in sorted(home.glob("*"))}


def shipped_agent(kind: str, instance: InstanceLike = "paper", suite: str | None = None) -> TrainedAgent:
    """A trained agent that comes with the package: the leaderboard's first seed on a suite instance.

    suite: "v3" or "v5", where both have such an agent; by default v5.
    """
    instance = load_instance(instance)
    folders = shipped_folders(instance, suite)
    if kind not in folders:
        raise InputError(f"no {kind!r} agent ships for {instance.name!r}; it has {', '.join(folders) or 'none'}")
    require(kind, instance)
    return replace(load_agent(folders[kind]), source="shipped")
