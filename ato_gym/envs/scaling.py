"""Between the model's quantities and an agent's observations and actions, in both directions."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ato_gym._kernels.packing import checked_choice, halfway_layout, pack_decision, state_layout, unpack_state
from ato_gym._kernels.scaling import LIMIT, Units, squash
from ato_gym._kernels.tables import records
from ato_gym._utils.errors import InputError, one_of
from ato_gym.envs.actions import DiscreteActions, ScaledActions
from ato_gym.envs.sizes import clock, field_units
from ato_gym.instances.states import checked_action
from ato_gym.model.arrays import Tensor, like, namespace
from ato_gym.model.instance import Instance
from ato_gym.model.state_fields import PAST_FIELDS, Field, halfway_fields, state_fields
from ato_gym.model.types import AnyArray, Array, Decision, State

_BEFORE_CLOCK = ("inventory", "backlog", "pipeline", "backlog_by_age", "supplier_up")


class Scaling:
    """Converts batches, with the environment's arguments. Its states have a batch axis and are taken to be valid.

    An observation holds the fields that an agent sees, with the inventory as the net position, and the clock before
    the past and the market. With `allocation="agent"` it goes on with the halfway fields, the stock on hand, and the
    half's flag.
    """

    def __init__(
        self,
        instance: Instance,
        market: str = "shown",
        actions: str = "continuous",
        max_order: Any = None,
        allocation: str = "rule",
    ) -> None:
        self.instance, self.hidden = instance, one_of("market", market, ("shown", "hidden")) == "hidden"
        self.allocates = allocates = one_of("allocation", allocation, ("rule", "agent")) == "agent"
        discrete = one_of("actions", actions, ("continuous", "discrete")) == "discrete"
        if max_order is not None and not discrete:
            raise InputError('max_order is for actions="discrete"; leave it out')
        self.actions = DiscreteActions(instance, max_order) if discrete else ScaledActions(instance)
        self.action_size = self.actions.size + allocates * len(instance.products)
        self.action_shape = () if discrete and self.action_size == 1 else (self.action_size,)

        fields = state_fields(instance) + allocates * halfway_fields(instance)
        self.fields = [field for field in fields if field.size and market in field.seen]
        layout, self.row_size = (halfway_layout if allocates else state_layout)(instance)
        seen = {field.name: layout[field.name].start + field.entries for field in self.fields}
        seen |= {"on_hand": seen["inventory"], "halfway": np.array([self.row_size - 1])} if allocates else {}
        self._seen, units = np.concatenate(list(seen.values())), field_units(instance)
        self._centres, self._sizes = (np.hstack([units[name][k] for name in seen]) for k in range(2))
        self._clock, self.state_size = clock(instance), sum(len(seen.get(name, ())) for name in _BEFORE_CLOCK)
        self.observation_size = len(self._seen) + self._clock.shape[1]
        self._columns = np.r_[: self.state_size, self.state_size + self._clock.shape[1] : self.observation_size]

    def spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """The observation space and the action space."""
        return spaces.Box(-LIMIT, LIMIT, (self.observation_size,), np.float32), self.actions.space(self.allocates)

    def packed(self) -> Units:
        """The same for the kernels."""
        fields = {"row": self._seen, "centre": self._centres, "per_unit": 1 / self._sizes, "column": self._columns}
        is_net = np.arange(len(self._seen)) < len(self.instance.components)
        entries = records(len(self._sizes), self._seen.shape, **fields, is_net=is_net)
        return Units(*self.actions.packed(), entries, self._clock, self.state_size)

    def observe(self, state: State) -> Tensor:
        """(N, observation_size) float32 observations, in the array library of `state`."""
        position, t = state.position, state.period
        xp, count = namespace(position), len(position)
        seen = [position - state.backlog @ like(self.instance.bom.T, position)]
        seen += [_entries(state, field) for field in self.fields[1:]]
        if self.allocates:
            seen += [state.inventory, 0 * position[:, :1] + (state.demand is not None)]
        centres, sizes = (like(table, position)[self._row(t)] for table in (self._centres, self._sizes))
        values, time = squash((xp.concat(seen, axis=1) - centres) * (1 / sizes)), like(self._clock, position)[t]
        time = xp.broadcast_to(time, (count, len(time)))
        return xp.astype(
            xp.concat([values[:, : self.state_size], time, values[:, self.state_size :]], axis=1), xp.float32
        )

    def _row(self, period: int) -> int:
        return 0 if self.instance.endless else period

    def halves(self, action: Tensor) -> tuple[Tensor, Tensor]:
        """The entries of (N, action_size) actions that a period's first step reads, and those that its second does."""
        return action[:, : self.actions.size], action[:, self.actions.size :]

    def decode(self, state: State, action: AnyArray) -> Decision:
        """The decisions that (N, *action_shape) actions stand for."""
        return self.actions.decision(state, self.halves(self._checked(state, action))[0])

    def decode_request(self, state: State, action: AnyArray) -> Array:
        """The (N, J) z that actions ask for in a halfway state."""
        return self.actions.request(state, self.halves(self._checked(state, action))[1])

    def _checked(self, state: State, action: AnyArray) -> Array:
        count = len(state.inventory)
        return checked_action(action, (count, *self.action_shape)).reshape(count, self.action_size)

    def encode(self, state: State, decision: Decision) -> AnyArray:
        """The inverse of `decode`: the actions nearest to `decision`."""
        rows = pack_decision(self.instance, decision, len(state.inventory))
        action = self.actions.nearest(state, *np.split(rows, [len(self.instance.components)], axis=1))
        if self.allocates:
            action = np.pad(action, ((0, 0), (0, len(self.instance.products))))
        return action.reshape(len(rows), *self.action_shape)

    def encode_request(self, state: State, request: Array) -> AnyArray:
        """The inverse of `decode_request`."""
        request = checked_choice("the allocation", request, *state.backlog.shape)
        return np.pad(self.actions.nearest_request(state, request), ((0, 0), (self.actions.size, 0)))

    def periods_of(self, observation: AnyArray) -> AnyArray:
        """(N,) periods of (N, observation_size) observations. In an endless instance they all count as 0."""
        if self.instance.endless:
            return np.zeros(len(observation), int)
        return np.rint(observation[:, self.state_size] * self.instance.periods).astype(int)

    def is_halfway(self, observation: AnyArray) -> AnyArray:
        """(N,) whether each observation asks for an allocation."""
        return (observation[:, -1] > 0) & self.allocates

    def state_of(self, period: int, observation: AnyArray) -> State:
        """The inverse of `observe`, up to float32 rounding, for observations of one half of one period."""
        instance, components, t = self.instance, len(self.instance.components), self._row(period)
        squashed, rows = observation[:, self._columns].astype(float), np.zeros((len(observation), self.row_size))
        values = self._centres[t] + self._sizes[t] * (LIMIT * squashed / np.maximum(LIMIT - np.abs(squashed), 1e-6))
        rows[:, self._seen[components:]] = values[:, components:]
        state = unpack_state(instance, period, rows, bool(self.is_halfway(observation).any()))
        for field in (*self.fields[1:], self.fields[0]):  # The inventory is what the others leave of the net position.
            if (array := getattr(state, field.name)) is not None:
                if field.name == "inventory":
                    array += values[:, :components] + state.backlog @ instance.bom.T - state.position
                np.maximum(array, field.least, out=array)
                if field.is_whole(instance):
                    array[:] = np.rint(array) + 0.0
        return state.hidden() if self.hidden else state.visible()


def _entries(state: State, field: Field) -> Tensor:
    """(N, K) the live entries of a field."""
    xp, count, array = namespace(state.inventory), len(state.inventory), getattr(state, field.name)
    if array is None and field.name == "market":
        raise InputError('this agent reads the market\'s factors, and they are not given; use market="shown"')
    if array is None and field.name in PAST_FIELDS:
        raise InputError(f"this agent reads the state's {field.name}, and they are not given")
    if array is None:
        return like(np.full((count, len(field.entries)), field.usual), state.inventory)
    flat = xp.reshape(array, (count, -1))
    return flat if field.live is None else flat[:, field.entries]
