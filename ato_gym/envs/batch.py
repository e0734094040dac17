"""N running episodes. The single, vector and stable-baselines3 environments are thin shells around this."""

import os
from collections.abc import Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from ato_gym._kernels import episodes
from ato_gym._kernels.compiler import unchecked
from ato_gym._kernels.draws import draw_opening, draw_starts
from ato_gym._kernels.dynamics import link_advance
from ato_gym._kernels.lanes import new_work
from ato_gym._kernels.packing import GAIN, PROFIT, SCALARS, pack_state, record_layout, state_layout, unpack_state
from ato_gym._kernels.pinning import Pinned
from ato_gym._kernels.sampling import noise_tables
from ato_gym._kernels.scaling import NATURAL
from ato_gym._kernels.simulator import with_instant_supply
from ato_gym._kernels.tables import pack_tables
from ato_gym._utils.errors import InputError, one_of, whole_number
from ato_gym.envs.control_variate import NewsvendorControlVariate
from ato_gym.envs.graph_units import GraphUnits
from ato_gym.envs.item_spaces import OBSERVATIONS, edge_arrays
from ato_gym.envs.item_units import ItemUnits, PackedItems
from ato_gym.envs.packed_graph import PackedGraph
from ato_gym.envs.scaling import Scaling
from ato_gym.envs.spaces import NaturalUnits
from ato_gym.envs.starts import Start, start_of
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.instances.states import as_numbers
from ato_gym.model.instance import Instance
from ato_gym.model.optimal_allocation import allocation_failed
from ato_gym.model.state_fields import SECRET_FIELDS
from ato_gym.model.types import AnyArray, Array, State, served_at_once

SCALAR_INFO = SCALARS[:GAIN]
_ENTRIES_PER_THREAD = (
    60_000  # of states and bills of materials. Below this, waking a thread costs about as much as it saves.
)
_LARGEST_KEPT = 4_000_000  # doubles
_FLOAT32 = np.dtype(np.float32)
_NOT_FINITE = "the action holds NaN or infinity"


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool per process id, since a forked child inherits none of its parent's threads."""
    return ThreadPoolExecutor(thread_name_prefix="ato-gym")


def stream_of(seed: int) -> int:
    """The 64-bit name of a seed's noise."""
    seed = whole_number("seed", seed)
    return seed if seed < 2**64 else int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])


def _useful_threads(instance: Instance, count: int) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    tables = pack_tables(instance)
    entries = len(tables.live) + max(len(tables.edges), min(instance.bom.size, 128))  # A small simplex is dense.
    return max(min(cores, count * entries // _ENTRIES_PER_THREAD), 1)


def _check_memory(instance: Instance, count: int, observation_size: int) -> None:
    """Refuse more systems than the machine can hold, with their actions, observations and spaces."""
    each = 8 * (state_layout(instance)[1] + 2 * record_layout(instance)[1] + 3 * sum(instance.bom.shape))
    needed = count * (each + 18 * observation_size)
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 2**38
    if needed > memory:
        raise InputError(
            f"num_envs={count:,} of {instance.name!r} needs about {needed / 1e9:,.0f} GB of memory, and this machine "
            f"has {memory / 1e9:,.0f} GB; use fewer"
        )


class Batch:
    """`options` are the environments' `market`, `actions`, `max_order`, `allocation` and `observation`."""

    def __init__(
        self, instance: InstanceLike, count: int, units: str, reward: str, threads: int | None = 1, **options: Any
    ) -> None:
        self.instance = instance = load_instance(instance)
        self.count = count = whole_number("num_envs", count, 1)
        observation = one_of("observation", options.pop("observation", "state"), OBSERVATIONS)
        self.by_item: PackedItems | PackedGraph | None = None
        if observation == "items":
            self.by_item = PackedItems(ItemUnits(instance, units=units, **options))
        elif observation == "graph":
            self.by_item = PackedGraph(GraphUnits(instance, units=units, **options))
        scaling = self.by_item.units.flat if isinstance(self.by_item, PackedGraph) else Scaling(instance, **options)
        self.scaling, self._natural = scaling, None
        if one_of("units", units, ("scaled", "natural")) == "natural":
            self._natural = NaturalUnits(instance, options.get("market", "shown"), scaling.allocates)
        self.view = self.by_item or self._natural  # what observes, where the kernels do not
        self._decoder = None if options.get("actions") == "discrete" else self.view
        self.observation_space, self.action_space = (self.view or scaling).spaces()
        if self.view and not self._decoder:
            self.action_space = scaling.spaces()[1]
        shaped = one_of("reward", reward, ("profit", "shaped")) == "shaped"
        self.reward_row = GAIN if shaped else PROFIT
        self._blank: dict[str, AnyArray] = {}
        if self.by_item:
            self._blank = self.by_item.units.size.empty_tables(observation, 1) | edge_arrays(instance, 1)
        _check_memory(instance, count, sum(blank.size for blank in self._blank.values()) or scaling.observation_size)
        self.everyone = np.ones(count, dtype=bool)
        self.layout, width = record_layout(instance)
        self._vectors, self.has_targets = tuple(self.layout.values()), instance.fill_rate is not None
        self.steps_per_period, width = 1 + scaling.allocates, width + self.has_targets  # The cost comes last.
        self._record_size, self._observation_size = count * width, count * scaling.observation_size * (not self.view)
        self._usual_start, self._backlog = start_of(instance, {}, count), state_layout(instance)[0]["backlog"]
        threads = _useful_threads(instance, count) if threads is None else threads
        self._edges = np.linspace(0, count, min(whole_number("threads", threads, 1), count) + 1).astype(int).tolist()

        live = pack_tables(instance).live
        is_decoded = self._decoder and observation != "graph"  # A graph's actions are the scaled ones.
        self._plan = episodes.Plan(
            noise=noise_tables(instance),
            units=scaling.packed()._replace(actions=NATURAL) if is_decoded else scaling.packed(),
            kept=np.r_[live, np.arange(state_layout(instance)[1], scaling.row_size, dtype=live.dtype)],
            allocates=scaling.allocates,
            control=np.array(NewsvendorControlVariate(instance).decisions if shaped else np.zeros((0, 0)), order="C"),
        )
        self.systems = episodes.Systems(
            period=np.full(count, instance.periods, np.int64),
            seed=np.random.default_rng().integers(2**63, size=count, dtype=np.uint64),  # until one is given
            episode=np.zeros(count, np.uint64),
            state=np.zeros((count, scaling.row_size)),
            action=np.zeros((count, scaling.action_size)),
            replay=np.zeros((0, 0, 0)),
        )
        self.systems.state[:, : self._usual_start.rows.shape[1]] = self._usual_start.rows
        self._connect()

    @property
    def instances(self) -> tuple[Instance, ...]:
        return (self.instance,)

    def _connect(self) -> None:
        """Make what is neither copied nor pickled: work space, addresses, views and the compiled functions."""
        instance, self._shares = self.instance, list[Any]()
        real = pack_tables(instance)
        instant = pack_tables(with_instant_supply(instance)) if len(self._plan.control) else real
        for low, high in pairwise(self._edges):
            lanes = new_work(instance, high - low)
            pinned = Pinned((real, lanes)), Pinned((instant, lanes))
            self._shares.append((Pinned((self._plan, self.systems, low, high, link_advance(pinned[0]))), *pinned))
        # glibc keeps freed memory for reuse up to twice the largest block so far. Without this one, each episode's end
        # gives a step's arrays back to the system, and getting them again takes a fifth of a large batch's time.
        np.empty(min(2 * self._record_size + self._observation_size, _LARGEST_KEPT))
        self._action, first = self.systems.action.reshape(self.count, *self.scaling.action_shape), self._shares[0]
        self._step: Any = unchecked(episodes.step, *first, np.empty(0), np.empty(0, _FLOAT32))
        self._observe: Any = unchecked(episodes.observe_all, *first[:2], np.empty((0, 0), _FLOAT32))
        self._restart = unchecked(episodes.restart, first[0], self.everyone, 0, self._usual_start.rows)

    def __getstate__(self) -> dict[str, Any]:
        made = ("_shares", "_action", "_step", "_observe", "_restart")
        return {key: value for key, value in vars(self).items() if key not in made}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Ray hands out an object's arrays read-only, so they are copied."""
        vars(self).update({key: _writable(value) for key, value in state.items()})
        self._connect()

    def start_of(self, options: Mapping[str, Any] | None) -> Start:
        """What `reset`'s options ask for. Nothing is changed yet."""
        return start_of(self.instance, options, self.count) if options else self._usual_start

    def reseed(self, streams: Any) -> None:
        """Make the running episode of each system the first one of a stream.

        What no policy sees of demand that moves is drawn again, since it foretells the future.
        """
        self.systems.seed[:], self.systems.episode[:] = np.asarray(streams, dtype=np.uint64), 0
        if self.instance.moves:
            for period in set(self.systems.period.tolist()) - {self.instance.periods}:
                self._open(self.systems.period == period, period, SECRET_FIELDS)

    def _open(self, which: AnyArray, period: int, names: Collection[str]) -> None:
        """Draw the named fields of demand that moves, for the systems in `period` that a mask picks."""
        systems, size = self.systems, state_layout(self.instance)[1]
        state = unpack_state(self.instance, period, systems.state[which])
        state = draw_opening(self.instance, state, names, systems.seed[which], systems.episode[which])
        systems.state[which, :size] = pack_state(state)

    def seed(self, which: AnyArray, streams: Any) -> None:
        """Make the next episode of each system that a mask picks the first one of its entry of the (N,) streams."""
        self.systems.seed[which], self.systems.episode[which] = np.asarray(streams, dtype=np.uint64)[which], 2**64 - 1

    def restart(self, which: AnyArray, start: Start | None = None) -> None:
        """Begin the next episode of the systems that a mask picks."""
        (period, rows, replay, drawn), systems = start or self._usual_start, self.systems
        self._restart(self._shares[0][0], which, period, rows)
        if drawn and which.any():
            layout = state_layout(self.instance)[0]
            fields = draw_starts(self.instance, systems.seed[which], systems.episode[which])
            for name in fields.keys() & drawn:
                systems.state[which, layout[name]] = fields[name].reshape(len(fields[name]), -1)
            if self.instance.moves:
                self._open(which, period, set(drawn) - fields.keys())
        if replay is not None:
            if not len(systems.replay):
                self.systems = systems._replace(replay=np.full((self.count, *replay.shape[1:]), np.nan))
                self._connect()
            self.systems.replay[which] = replay if len(replay) == 1 else replay[which]
        elif len(systems.replay):
            systems.replay[which] = np.nan

    @property
    def halfway(self) -> AnyArray:
        """(N,) whether each system waits for its allocation."""
        return (self.systems.state[:, -1] > 0) & self.scaling.allocates

    def pause(self, which: AnyArray) -> None:
        """Make the next step leave the systems that a mask picks alone."""
        self.systems.period[which] = self.instance.periods

    def steps_left(self) -> AnyArray:
        """(N,) until each episode's last period is over."""
        left = self.instance.periods - self.systems.period
        return 2 * left - self.halfway if self.scaling.allocates else left

    def state_of(self, n: int) -> State:
        """A copy of what a policy may know of one system, with no batch axis."""
        row = self.systems.state[n]
        state = unpack_state(self.instance, int(self.systems.period[n]), row, self.scaling.allocates and row[-1] > 0)
        return state.hidden() if self.scaling.hidden else state.visible()

    def observe(self) -> Any:
        if self.by_item:
            seen = {name: blank.repeat(self.count, axis=0) for name, blank in self._blank.items()}
            self.by_item.write(self.systems.period, self.systems.state, seen, 0, 1)
            return seen
        if self._natural:
            return self._natural.observe(self.systems.period, self.systems.state)
        observation = np.empty((self.count, self.scaling.observation_size), _FLOAT32)
        self._observe(*self._shares[0][:2], observation)
        return observation

    def take(self, action: Any, batch: tuple[int, ...]) -> None:
        """Note the next step's action, whose leading shape is `batch`."""
        if self._decoder:
            self.systems.action[...] = self._decoder.decode(action, self.systems.period, self.systems.state, batch)
            return
        if type(action) is not np.ndarray or action.dtype is not _FLOAT32:
            action = as_numbers("the action", action)
        if action.shape != batch + self.scaling.action_shape:
            raise InputError(f"the action has shape {action.shape}, not {batch + self.scaling.action_shape}")
        self._action[...] = action

    def check(self, actions: Any) -> None:
        """Raise what `step` would for these actions."""
        self.take(actions, (self.count,))
        self._check_finite()

    def step(self, actions: Any) -> tuple[Any, Array]:
        """New observations, and a (size, N) record. A refused action changes nothing."""
        observation, record = self.step_flat(actions, (self.count,))
        return self.observe() if self.view else observation.reshape(self.count, -1), record.reshape(-1, self.count)

    def step_flat(self, action: Any, batch: tuple[int, ...]) -> tuple[AnyArray, Array]:
        """The scaled observations and the record of `step`, flattened, as a single environment wants them."""
        self.take(action, batch)
        record, observation = np.empty(self._record_size), np.empty(self._observation_size, _FLOAT32)
        if len(self._shares) == 1:
            status = self._step(*self._shares[0], record, observation)
        else:
            self._check_finite()  # Each thread sees only its share, so look before any of them starts.
            others = [_pool(os.getpid()).submit(self._step, *one, record, observation) for one in self._shares[1:]]
            status = max(self._step(*self._shares[0], record, observation), *(other.result() for other in others))
        if status:
            raise InputError(_NOT_FINITE) if status == episodes.NOT_FINITE else allocation_failed()
        if self.has_targets:
            self._add_service_cost(record.reshape(-1, self.count))
        return observation, record

    def _add_service_cost(self, record: Array) -> None:
        demand, assembled = (record[self.layout[name]].T for name in ("demand", "assembled"))
        backlog = self.systems.state[:, self._backlog]
        record[-1] = self.instance.service_cost(demand, served_at_once(demand, assembled, backlog)) * ~self.halfway

    def _check_finite(self) -> None:
        if not np.isfinite(self.systems.action).all():
            raise InputError(_NOT_FINITE)

    def info_of(self, n: int, record: Array) -> dict[str, Any]:
        """The `info` of system `n`, from a (size, N) record."""
        return self.info(record[:, n])

    def info(self, record: Array) -> dict[str, Any]:
        """The `info` of one system from its record."""
        profit, revenue, procurement, assembly, holding, shortage, salvage = record[:GAIN].tolist()
        price, demand, assembled, order = self._vectors
        info = {  # Written out, since a loop would take a tenth of a single environment's time.
            "profit": profit,
            "revenue": revenue,
            "procurement": procurement,
            "assembly": assembly,
            "holding": holding,
            "shortage": shortage,
            "salvage": salvage,
            "price": record[price],
            "demand": record[demand],
            "assembled": record[assembled],
            "order": record[order],
        }
        if self.has_targets:
            info["cost"] = record.item(-1)
        return info


def _writable(part: Any) -> Any:
    """A nest of tuples, with copies of its arrays."""
    if isinstance(part, tuple):
        return getattr(type(part), "_make", tuple)(map(_writable, part))
    return np.array(part, order="C") if isinstance(part, np.ndarray) else part
