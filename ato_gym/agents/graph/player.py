"""The graph network on the states of one instance. It reads the columns as they are made, and joins no tables."""

from functools import lru_cache

from ato_gym.agents.graph.decisions import Choices, choose, request
from ato_gym.agents.graph.heads import Heads
from ato_gym.agents.graph.structure import Structure, structure_of
from ato_gym.envs.graph import GraphView
from ato_gym.envs.graph.columns import Columns
from ato_gym.model.arrays import Tensor, like
from ato_gym.model.types import State

_KEPT_ENTRIES = 4_000_000  # of the bill of materials, summed over the periods whose structure is kept


class GraphPlayer:
    """Its batches of states have the array library and the precision of `example`."""

    def __init__(self, view: GraphView, example: Tensor) -> None:
        self._view, self._example = view, example
        self._data = lru_cache(max(_KEPT_ENTRIES // view.instance.bom.size, 1))(self._data_of)

    def choose(self, heads: Heads, state: State) -> Choices:
        instance = self._view.instance
        return choose(heads, *self._read(state), forecasts=bool(instance.moves or instance.vary))

    def request(self, heads: Heads, state: State) -> Tensor:
        return request(heads, *self._read(state))

    def _read(self, state: State) -> tuple[Structure, Columns, Columns]:
        view = self._view
        system, parts, products = self._data(0 if view.instance.endless else state.period)
        periods_ahead = max(system.coming.shape[1], 2)
        return system, parts | view.component_state(state, periods_ahead), products | view.product_state(state)

    def _data_of(self, period: int) -> tuple[Structure, Columns, Columns]:
        def converted(columns: Columns) -> Columns:
            return {name: like(column, self._example) for name, column in columns.items()}

        parts, products = self._view.data(period)
        structure = structure_of(parts, products, self._view.instance.bom[None])
        return Structure(**converted(structure._asdict())), converted(parts), converted(products)
