"""The generalist as a policy, and the file that holds its weights."""

from pathlib import Path

import numpy as np

from ato_gym._utils.errors import InputError
from ato_gym._utils.files import PathLike, read_json
from ato_gym.agents.folder import GENERALIST
from ato_gym.agents.generalist.network import WEIGHT_COUNT, Network, by_layer
from ato_gym.envs.items import PRODUCT_ACTIONS, ItemView
from ato_gym.instances.loading import InstanceLike, load_instance, with_split
from ato_gym.instances.states import checked_decision
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array, Decision, State

FORMAT = 1
SHIPPED = Path(__file__).parent
_THIN_MARGIN = 0.2  # the share of a product's demand that a period's holding cost would move; training rarely met more


class Generalist:
    """Orders and prices in any system, with the shipped weights or with those that training left in `folder`."""

    def __init__(self, instance: InstanceLike, folder: PathLike | None = None) -> None:
        self.instance = load_instance(instance)
        view = ItemView(self.instance)
        self.weights = shipped_weights(view) if folder is None else read_weights(folder)
        self.note = "" if folder is None else _note(folder, with_split(self.instance, "train"))
        self._network = Network(view, self.weights)

    def decide(self, state: State) -> Decision:
        return checked_decision(self._network, self.instance, state)


def shipped_weights(view: ItemView) -> Array:
    """Where margins are thinner than in training, the list prices are left to the closed-form rule."""
    weights, targets = read_weights(SHIPPED), view.targets
    if np.max(targets.response * (targets.overage @ view.instance.bom) / targets.usual_demand) > _THIN_MARGIN:
        by_layer(weights)["price"][:, PRODUCT_ACTIONS.index("price")] = 0
    return weights


def is_tuned(folder: PathLike) -> bool:
    """Whether `folder` holds a generalist."""
    return Path(folder, GENERALIST).is_file()


def _note(folder: PathLike, instance: Instance) -> str:
    """What a reader of its results must know."""
    record, notes = read_json(Path(folder, GENERALIST), FORMAT), []
    run = record.get("run", {})
    if record.get("done", 0) < run.get("updates", 0):
        notes.append(f"only partly trained: stopped after {record.get('done', 0):,} of {run['updates']:,} updates")
    if run.get("instance", instance.fingerprint) != instance.fingerprint:
        notes.append("tuned on another instance")
    return "; ".join(notes)


def read_weights(folder: PathLike) -> Array:
    path = Path(folder, GENERALIST)
    values = read_json(path, FORMAT).get("weights")
    is_list = isinstance(values, list) and len(values) == WEIGHT_COUNT
    if not (is_list and all(type(value) in (int, float) and abs(value) < 1e6 for value in values or [])):
        raise InputError(f"{path} is damaged: `weights` must list {WEIGHT_COUNT:,} numbers; train it again")
    return np.array(values, float)
