"""The generalist as a policy, and the file that holds its weights."""

from pathlib import Path
from typing import Any

import numpy as np

from ato_gym._utils.errors import InputError, one_of
from ato_gym._utils.files import PathLike, read_json
from ato_gym.agents.folder import GENERALIST
from ato_gym.agents.generalist.format_1 import WEIGHT_COUNT, RuleCorrection
from ato_gym.agents.graph.heads import Heads, first_weights
from ato_gym.agents.graph.player import GraphPlayer
from ato_gym.agents.network import ACTIVATIONS
from ato_gym.baselines.policies.lead_time_demand import usable
from ato_gym.envs.actions import ScaledActions
from ato_gym.envs.graph import GraphView
from ato_gym.envs.items import ItemView
from ato_gym.instances.loading import InstanceLike, load_instance, with_split
from ato_gym.instances.states import checked_decision
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array, Decision, State

FORMAT = 2
SHIPPED = Path(__file__).parent
_LARGEST_WEIGHT = 1e6


class Generalist:
    """Orders and prices in any system, with the shipped weights or with those that training left in `folder`.

    allocation: with "agent" it has `allocate`, and also decides who is served.
    """

    def __init__(self, instance: InstanceLike, folder: PathLike | None = None, allocation: str = "rule") -> None:
        self.instance = load_instance(instance)
        path = Path(SHIPPED if folder is None else folder, GENERALIST)
        record = read_json(path, FORMAT)
        try:
            self.weights = _weights(record)
        except (KeyError, TypeError, ValueError, IndexError):
            raise InputError(f"{path} is damaged: its weights do not fit the network; train it again") from None
        self.note = _note(record, with_split(self.instance, "train"))
        self.observation = "items" if record["format"] == 1 else "graph"
        self._policy: RuleCorrection | _GraphPolicy
        if record["format"] == 1:
            self._policy = RuleCorrection(ItemView(self.instance), self.weights["all"])
        else:
            self._policy = _GraphPolicy(self.instance, Heads(self.weights, ACTIVATIONS[record["activation"]]))
        if one_of("allocation", allocation, ("rule", "agent")) == "agent":
            if isinstance(self._policy, RuleCorrection):
                raise InputError(f"{path} holds a generalist of release 0.3.0, which does not allocate")
            self.allocate = self._policy.allocate

    def decide(self, state: State) -> Decision:
        return checked_decision(self._policy, self.instance, state)


class _GraphPolicy:
    def __init__(self, instance: Instance, heads: Heads) -> None:
        self._instance, self._heads, self._actions = instance, heads, ScaledActions(instance)
        self._player = GraphPlayer(GraphView(instance), np.zeros(()))

    def decide(self, state: State) -> Decision:
        choices = self._player.choose(self._heads, state)
        decision = self._actions.decision(state, choices.actions()[:, : self._actions.size])
        return Decision(usable(self._instance, decision.order_up_to), decision.expected_demand)

    def allocate(self, state: State, decision: Decision) -> Array:
        return self._actions.request(state, self._player.request(self._heads, state))


def is_tuned(folder: PathLike) -> bool:
    """Whether `folder` holds a generalist."""
    return Path(folder, GENERALIST).is_file()


def _note(record: dict[str, Any], instance: Instance) -> str:
    """What a reader of its results must know."""
    run, notes = record.get("run", {}), []
    if record.get("done", 0) < run.get("updates", 0):
        notes.append(f"only partly trained: stopped after {record.get('done', 0):,} of {run['updates']:,} updates")
    if run.get("instance", instance.fingerprint) != instance.fingerprint:
        notes.append("tuned on another instance")
    return "; ".join(notes)


def _weights(record: dict[str, Any]) -> dict[str, Array]:
    """By name. A damaged record raises one of Python's own errors."""
    stored, shapes = record["weights"], dict[str, tuple[int, ...]]()
    if record["format"] == 1:
        stored, shapes = {"all": stored}, {"all": (WEIGHT_COUNT,)}
    elif record["activation"] in ACTIVATIONS:
        shapes = {name: array.shape for name, array in first_weights(record["layers"], np.random.default_rng()).items()}
    weights = {name: np.array(stored[name], float) for name in stored}
    is_bounded = all((abs(array) < _LARGEST_WEIGHT).all() for array in weights.values())
    if not (shapes and is_bounded and shapes == {name: array.shape for name, array in weights.items()}):
        raise ValueError
    return weights
