"""The graph network on observations, and its trained weights as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ato_gym._utils.errors import InputError
from ato_gym.agents.graph.decisions import Choices, choose, request
from ato_gym.agents.graph.heads import Heads
from ato_gym.agents.graph.structure import Structure, structure_of
from ato_gym.agents.network import ACTIVATIONS
from ato_gym.agents.shared_network import bill_of_materials
from ato_gym.envs.graph.columns import COMPONENTS, PRODUCTS, by_name
from ato_gym.model.arrays import Tensor, like, namespace
from ato_gym.model.types import AnyArray


class Decisions(NamedTuple):
    system: Structure
    choices: Choices  # of a period's first step
    requests: Tensor | None  # (N, J) actions of its second, if any system is there
    is_halfway: Tensor  # (N, 1)

    def best_actions(self) -> Tensor:
        """(N, I + J) with no exploration."""
        xp, actions = namespace(self.choices.level), self.choices.actions()
        if self.requests is None:
            return actions
        return xp.where(self.is_halfway, xp.concat([0 * self.choices.level, self.requests], axis=1), actions)


def decide(heads: Heads, observation: Mapping[str, Tensor]) -> Decisions:
    """For a batch of observations, padded or not."""
    parts, products = by_name(observation)
    system = Structure(*(like(array, parts["on_hand"]) for array in _structure(observation)))
    is_halfway = parts["halfway"][:, :1] > 0
    forecasts = bool(products["past_offers"].any())
    requests = request(heads, system, parts, products) if is_halfway.any() else None
    return Decisions(system, choose(heads, system, parts, products, forecasts), requests, is_halfway)


def _structure(observation: Mapping[str, Tensor]) -> Structure:
    """Worked out once for each different system and period in the batch."""
    arrays = {
        name: np.asarray(part.detach() if hasattr(part, "detach") else part) for name, part in observation.items()
    }
    tables = [
        arrays[name][..., table.places[table.data[0]].start :].reshape(len(arrays[name]), -1)
        for name, table in (("components", COMPONENTS), ("products", PRODUCTS))
    ]
    keys = [
        row.tobytes() for row in np.hstack([*tables, arrays["edges"].reshape(len(tables[0]), -1), arrays["quantities"]])
    ]
    first_with = {key: row for row, key in reversed(list(enumerate(keys)))}
    firsts, places = np.unique([first_with[key] for key in keys], return_inverse=True)
    parts, products = by_name({name: arrays[name][firsts].astype(float) for name in ("components", "products")})
    shape = parts["on_hand"].shape[1], products["backlog"].shape[1]
    bom = bill_of_materials(arrays["edges"][firsts], arrays["quantities"][firsts], shape)
    structure = structure_of(parts, products, bom.reshape(-1, *shape))
    return Structure(*(array.astype(np.float32)[places if len(array) > 1 else slice(None)] for array in structure))


@dataclass(frozen=True, eq=False)
class GraphNetwork:
    """It takes a graph observation or a batch of them, of any system, and needs no torch."""

    weights: Mapping[str, AnyArray]
    activation: str
    output: ClassVar[str] = "graph"

    def __call__(self, observation: Mapping[str, Any]) -> AnyArray:
        seen: Any = observation.get("components") if isinstance(observation, Mapping) else None
        if np.shape(seen)[-1:] != (COMPONENTS.width,):
            raise InputError('this agent needs an environment with observation="graph"')
        is_single = np.ndim(seen) == 2
        batch = {name: np.asarray(part)[None] if is_single else np.asarray(part) for name, part in observation.items()}
        actions = decide(Heads(self.weights, ACTIVATIONS[self.activation]), batch).best_actions().astype(np.float32)
        return actions[0] if is_single else actions

    def to_arrays(self) -> dict[str, AnyArray]:
        return dict(self.weights)
