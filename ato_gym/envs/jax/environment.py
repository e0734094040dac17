"""`ATO-v0` in scaled units as a gymnax environment, built on the definition of the step."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from flax import struct
from gymnax.environments import environment, spaces

from ato_gym._kernels.sampling import noise_tables
from ato_gym._kernels.scaling import LIMIT
from ato_gym._utils.errors import InputError, one_of
from ato_gym.envs.control_variate import NewsvendorControlVariate
from ato_gym.envs.item_spaces import OBSERVATIONS
from ato_gym.envs.jax.allocation import allocator, relaxed_allocator
from ato_gym.envs.jax.fusion import computed_once
from ato_gym.envs.jax.keys import quicker
from ato_gym.envs.jax.luck import draw_luck, draw_opening_luck, tabulated, with_quick_counts
from ato_gym.envs.scaling import Scaling
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.model import dynamics
from ato_gym.model.arrays import Tensor
from ato_gym.model.instance import Instance
from ato_gym.model.opening import open_episodes
from ato_gym.model.options import Option
from ato_gym.model.relaxation import EXACT, Relaxation
from ato_gym.model.state_fields import PAST_FIELDS
from ato_gym.model.types import PARTS, Luck, State

# Where profit moves in steps, and a gradient misleads.
_STEPPED = (Option.WHOLE_UNITS, Option.FIXED_ORDER_COSTS, Option.PRICE_MENU, Option.MINIMUM_ORDERS, Option.BATCHES)


@struct.dataclass
class EnvState(environment.EnvState):
    """The fields of a `State`, for one system. It holds the market and the factors, which an observation may hide."""

    inventory: Tensor
    backlog: Tensor
    pipeline: Tensor | None
    market: Tensor | None
    last_price: Tensor | None
    last_sales: Tensor | None
    supplier_up: Tensor | None = None
    backlog_by_age: Tensor | None = None
    past_sales: Tensor | None = None
    past_prices: Tensor | None = None
    past_stockouts: Tensor | None = None
    factor: Tensor | None = None
    series: Tensor | None = None
    date: Tensor | None = None


class AtoJaxEnv(environment.Environment):
    """One system, with the arguments of `ATO-v0`. It computes in double precision if `jax_enable_x64` is set.

    relaxed: gives approximate slopes to what moves in steps, such as whole units. No value changes.
    """

    def __init__(
        self,
        instance: InstanceLike = "paper",
        units: str = "scaled",
        reward: str = "profit",
        actions: str = "continuous",
        max_order: int | list[int] | None = None,
        market: str = "shown",
        allocation: str = "rule",
        observation: str = "state",
        relaxed: bool = False,
    ) -> None:
        for name, value, (ours, *others) in (
            ("units", units, ("scaled", "natural")),
            ("allocation", allocation, ("rule", "agent")),
            ("observation", observation, OBSERVATIONS),
        ):
            if one_of(name, value, (ours, *others)) != ours:
                raise InputError(f'the JAX environment has no {name}="{value}"; use gym.make or gym.make_vec')
        if relaxed and actions == "discrete":
            raise InputError('actions="discrete" have no slopes to relax; leave one of the two out')
        self.instance = instance = load_instance(instance)
        self._scaling = Scaling(instance, market, actions, max_order)
        self._relax = Relaxation(jax.lax.stop_gradient) if relaxed else EXACT
        self._allocate = relaxed_allocator(instance) if relaxed else allocator(instance)
        self._discrete, self._noise = actions == "discrete", noise_tables(instance)
        self._tabulated = tabulated(instance)
        shaped = one_of("reward", reward, ("profit", "shaped")) == "shaped"
        self._control = NewsvendorControlVariate(instance) if shaped else None
        self._stepped = [option.value for option in _STEPPED if option in instance.options and not relaxed]

    @property
    def default_params(self) -> environment.EnvParams:
        return environment.EnvParams(max_steps_in_episode=self.instance.periods)

    @property
    def supports_transition_gradients(self) -> bool:
        return not self._stepped

    transition_gradients_enabled = supports_transition_gradients

    def reset_env(self, key: Tensor, params: environment.EnvParams) -> tuple[Tensor, EnvState]:
        instance, start = self.instance, self.instance.initial_state()
        if instance.vary:
            start = replace(start, market=instance.vary.market(jax.random.uniform(key, instance.vary.level.shape)))
        if instance.failure is not None:
            start = replace(start, supplier_up=jax.random.bernoulli(jax.random.fold_in(key, 0), instance.availability))
        fields = _with_batch_axis(vars(start))
        if instance.moves:
            fields |= {"period": 0} | ({} if instance.initial_past else dict.fromkeys(PAST_FIELDS))
            luck = draw_opening_luck(instance, self._noise, jax.random.fold_in(key, 1))
            fields = vars(open_episodes(self._tabulated, State(**fields), luck))
        state = _unbatched(fields, jnp.array(0))
        return self.get_obs(state), state

    @partial(jax.jit, static_argnames="self")
    def step(self, key: Tensor, state: EnvState, action: Tensor, params: Any = None) -> tuple[Any, ...]:
        """gymnax's step, which starts a new episode after the last period."""
        return super().step(quicker(key), state, action, params)

    def step_env(self, key: Tensor, state: EnvState, action: Tensor, params: environment.EnvParams) -> tuple[Any, ...]:
        action = jnp.asarray(action, float)  # A sample of several discrete choices is a tuple.
        luck = draw_luck(self.instance, self._noise, key, self._batched(state).period)
        return self._play(self._tabulated, state, action, luck, jnp.isfinite(action).all())

    def play(
        self,
        state: EnvState,
        action: Tensor,
        shock: Tensor,
        delivery: Tensor = None,
        supplier: Tensor = None,
        drift: Tensor = None,
    ) -> tuple[Any, ...]:
        """`step_env` on given luck. A shock is eps, then xi or, for counts, uniform numbers. The rest is `Luck`'s."""
        luck = _with_batch_axis(Luck(jnp.asarray(shock, float).at[0].add(-1), delivery, supplier, drift))
        is_valid = jnp.stack([jnp.isfinite(part).all() for part in jax.tree.leaves((jnp.asarray(action), luck))]).all()
        return self._play(with_quick_counts(self.instance), state, action, luck, is_valid)

    def _play(self, instance: Instance, state: EnvState, action: Tensor, luck: Luck, valid: Tensor) -> tuple[Any, ...]:
        """Traced code cannot raise. So unless the input is `valid`, the reward, the info and the stock become NaN."""
        before, action = self._batched(state), jnp.asarray(action, float)
        if action.shape != self._scaling.action_shape:
            raise InputError(f"the action has shape {action.shape}, not {self._scaling.action_shape}; batch with vmap")
        decision = self._scaling.actions.decision(before, self._smooth(action).reshape(1, -1), self._relax)
        step = dynamics.step(instance, before, decision, luck, self._allocate, self._relax)
        reward = step.gain - self._control_gain(instance, before, luck.shocks) if self._control else step.profit
        info = {name: getattr(step, name) for name in ("profit", "price", "order", "demand", "assembled")}
        info |= dict(zip(PARTS, step.parts.T, strict=True))
        if instance.fill_rate is not None:
            info["cost"] = instance.service_cost(step.demand, step.served)
        reward, info, stock = jax.tree.map(
            lambda part: jnp.where(valid, part[0], jnp.nan), (reward, info, step.state.inventory)
        )
        after = computed_once(_unbatched(vars(step.state), state.time + 1).replace(inventory=stock))
        return self.get_obs(after), after, reward, self.is_terminated(after), info

    def _smooth(self, action: Tensor) -> Tensor:
        """`action` itself, which refuses to be differentiated where the gradient would mislead."""

        def refuse(*_: Any) -> Any:
            raise InputError(
                f"{self.instance.name!r} has {' and '.join(self._stepped)}, so its profit has no useful gradient; "
                "pass relaxed=True for approximate slopes"
            )

        same = jax.custom_jvp(lambda value: value)
        same.defjvp(refuse)
        return same(action) if self._stepped else action

    def _control_gain(self, instance: Instance, state: State, shocks: Tensor) -> Tensor:
        assert self._control
        instant = replace(self._control.simulator.instance, counts=instance.counts)
        situation = self._control.situation(state.period, shocks, state.market, state.factor)
        return dynamics.step(instant, *situation, self._allocate).gain

    def _batched(self, state: EnvState) -> State:
        """The periods of an endless instance are all alike, so its episodes may have any length."""
        fields = _with_batch_axis({name: getattr(state, name) for name in EnvState.__annotations__})
        return State(0 if self.instance.endless else state.time, **fields)

    def get_obs(self, state: EnvState, params: Any = None, key: Tensor = None) -> Tensor:
        return self._scaling.observe(self._batched(state))[0]

    def is_terminated(self, state: EnvState, params: Any = None) -> Tensor:
        return (jnp.asarray(state.time) >= self.instance.periods) & (not self.instance.endless)

    def is_truncated(self, state: EnvState, params: environment.EnvParams) -> Tensor:
        """An episode that reaches its last period has terminated, and nothing is cut from it."""
        return super().is_truncated(state, params) & ~self.is_terminated(state)

    @property
    def name(self) -> str:
        return "ATO-v0"

    @property
    def num_actions(self) -> int:
        return int(self.action_space().n) if self._scaling.action_shape == () else self._scaling.action_size

    def action_space(self, params: Any = None) -> spaces.Space:
        space: Any = self._scaling.spaces()[1]
        if not self._discrete:
            return spaces.Box(-1.0, 1.0, space.shape, jnp.float32)
        return (
            spaces.Tuple([spaces.Discrete(int(n)) for n in space.nvec])
            if space.shape
            else spaces.Discrete(int(space.n))
        )

    def observation_space(self, params: Any = None) -> spaces.Box:
        return spaces.Box(-LIMIT, LIMIT, (self._scaling.observation_size,), jnp.float32)


def make(instance: InstanceLike = "paper", **arguments: Any) -> tuple[AtoJaxEnv, environment.EnvParams]:
    """An environment and its default parameters, as `gymnax.make` returns them."""
    env = AtoJaxEnv(instance, **arguments)
    return env, env.default_params


def _unbatched(fields: dict[str, Any], time: Tensor) -> EnvState:
    return EnvState(time, **jax.tree.map(lambda part: part[0], {k: fields[k] for k in EnvState.__annotations__}))


def _with_batch_axis(arrays: Any) -> Any:
    return jax.tree.map(lambda part: jnp.asarray(part, float)[None], arrays)
