"""N running episodes of several instances."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ato_gym._kernels.packing import record_layout_for
from ato_gym._utils.errors import InputError, whole_number
from ato_gym.envs.batch import Batch
from ato_gym.envs.item_spaces import GraphSize
from ato_gym.envs.padding import Padding, padded_spaces
from ato_gym.envs.starts import Start, has_rows
from ato_gym.instances.loading import InstanceLike
from ato_gym.instances.states import checked_action
from ato_gym.model.types import AnyArray, Array, State


class MixedBatch:
    """A `Batch` in which system n plays `instances[n % len(instances)]`. Each instance's copies are one part.

    Observed by item, they may be of any sizes, and are padded and masked. Otherwise their spaces must agree.
    """

    def __init__(self, instances: Sequence[InstanceLike], count: int, units: str, *others: Any, **options: Any) -> None:
        self.count, kinds = whole_number("num_envs", count, 1), len(instances)
        if not 0 < kinds <= count:
            raise InputError(f"a list of instances needs from 1 to num_envs={count} entries, not {kinds}")
        if units == "natural":
            raise InputError('a list of instances does not work with units="natural", whose spaces are each one\'s own')
        self._places = [slice(k, None, kinds) for k in range(kinds)]
        self._parts = [
            Batch(instance, len(range(count)[at]), units, *others, **options)
            for instance, at in zip(instances, self._places, strict=True)
        ]
        self.instances, first = tuple(part.instance for part in self._parts), self._parts[0]
        self.reward_row, self.has_targets = first.reward_row, self._merged([part.has_targets for part in self._parts])

        room = GraphSize(*np.max([GraphSize.of(instance) for instance in self.instances], axis=0).tolist())
        self._paddings: list[Padding] = []
        if first.by_item:
            self._paddings = [Padding(instance, room, options["observation"]) for instance in self.instances]
            self.observation_space, self.action_space = padded_spaces(room, options["observation"])
            self._blank = {
                name: self._merged([one.blank[name] for one in self._paddings]) for name in self._paddings[0].blank
            }
        else:
            self.observation_space, self.action_space = _common_spaces(self._parts)
        self.layout, width = record_layout_for(room.components, room.products)
        self._record_rows = [_rows_among(self.layout, width, part) for part in self._parts]

        # Where each entry of the whole record lies among the parts' flat records. After those comes a zero.
        sizes = [len(rows) * part.count for rows, part in zip(self._record_rows, self._parts, strict=True)]
        self._in_records = np.full((width + self.has_targets.any(), count), sum(sizes))
        for rows, at, own in zip(
            self._record_rows, self._places, np.split(np.arange(sum(sizes)), np.cumsum(sizes)), strict=False
        ):
            self._in_records[rows, at] = own.reshape(len(rows), -1)

    def _merged(self, values: Sequence[Any]) -> AnyArray:
        """(N, ...) from a value for each part, which has a row for each of its systems, or one for all."""
        whole = np.empty((self.count, *np.shape(values[0])[1:]), np.asarray(values[0]).dtype)
        for at, value in zip(self._places, values, strict=True):
            whole[at] = value
        return whole

    def start_of(self, options: Mapping[str, Any]) -> list[Start]:
        """An option suits every instance, or has a row for each system in the shape of that system's instance."""
        return [part.start_of(self._own(options, at)) for part, at in zip(self._parts, self._places, strict=True)]

    def _own(self, options: Mapping[str, Any], at: slice) -> dict[str, Any]:
        own = dict(options)
        for name, value in options.items():
            if isinstance(value, Mapping):
                own[name] = self._own(value, at)
            elif has_rows(name, value):
                if len(value) != self.count:
                    raise InputError(f"{name} needs {self.count} entries, one for each environment, not {len(value)}")
                own[name] = list(value[at])
        return own

    def seed(self, which: AnyArray, streams: AnyArray) -> None:
        for part, at in zip(self._parts, self._places, strict=True):
            part.seed(which[at], streams[at])

    def reseed(self, streams: Sequence[int]) -> None:
        for part, at in zip(self._parts, self._places, strict=True):
            part.reseed(streams[at])

    def restart(self, which: AnyArray, start: Sequence[Start] | None = None) -> None:
        for k in self._parts_of(which):
            self._parts[k].restart(which[self._places[k]].copy(), start[k] if start else None)

    def pause(self, which: AnyArray) -> None:
        for k in self._parts_of(which):
            self._parts[k].pause(which[self._places[k]])

    def _parts_of(self, which: AnyArray) -> list[int]:
        return np.unique(np.flatnonzero(which) % len(self._parts)).tolist()

    def steps_left(self) -> AnyArray:
        return self._merged([part.steps_left() for part in self._parts])

    def state_of(self, n: int) -> State:
        place, k = divmod(n, len(self._parts))
        return self._parts[k].state_of(place)

    def info_of(self, n: int, record: Array) -> dict[str, Any]:
        k = n % len(self._parts)
        return self._parts[k].info(record[self._record_rows[k], n])

    def observe(self) -> Any:
        if not self._paddings:
            return self._merged([part.observe() for part in self._parts])
        seen = {name: blank.copy() for name, blank in self._blank.items()}
        for k, part in enumerate(self._parts):
            assert part.by_item
            part.by_item.write(part.systems.period, part.systems.state, seen, k, len(self._parts))
        return seen

    def check(self, actions: Any) -> Array:
        return checked_action(actions, (self.count, *self.action_space.shape))

    def step(self, actions: Any) -> tuple[Any, Array]:
        actions, records = self.check(actions), []
        for k, (part, at) in enumerate(zip(self._parts, self._places, strict=True)):
            own = actions[at].take(self._paddings[k].entries, axis=1) if self._paddings else actions[at]
            records.append(part.step_flat(own, (part.count,))[1])
        return self.observe(), np.concatenate([*records, [0.0]])[self._in_records]


def _common_spaces(parts: Sequence[Batch]) -> tuple[Any, Any]:
    first = parts[0]
    for part in parts:
        if (part.observation_space, part.action_space) != (first.observation_space, first.action_space):
            raise InputError(
                f"{first.instance.name!r} and {part.instance.name!r} have different spaces; "
                'observation="items" takes a list of any instances, and so does "graph"'
            )
    return first.observation_space, first.action_space


def _rows_among(layout: Mapping[str, slice], width: int, part: Batch) -> AnyArray:
    """The rows of a padded record that hold those of the part's. Its cost, if it has one, comes last."""
    vectors = [layout[name].start + np.arange(own.stop - own.start) for name, own in part.layout.items()]
    return np.concatenate([np.arange(layout["price"].start), *vectors, np.arange(width, width + part.has_targets)])
