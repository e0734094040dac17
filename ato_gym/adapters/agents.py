"""A policy, which speaks the model's terms, as an agent for an environment."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space

from ato_gym._kernels.allocator import allocations
from ato_gym._utils.errors import InputError
from ato_gym.adapters.wrapping import SCALING_ARGUMENTS
from ato_gym.envs.graph_units import GraphUnits
from ato_gym.envs.item_spaces import BY_ITEM, observation_of
from ato_gym.envs.item_units import ItemUnits, agent_units
from ato_gym.envs.scaling import Scaling
from ato_gym.envs.spaces import NaturalUnits
from ato_gym.instances.states import as_numbers, checked_state
from ato_gym.model.assembly import by_rule
from ato_gym.model.instance import Instance
from ato_gym.model.state_fields import action_fields, halfway_fields, state_fields
from ato_gym.model.types import AnyArray, Array, Policy, State


class PolicyAgent:
    """A policy behind the `predict` method of stable-baselines3's models.

    Where the agent allocates and the policy has no `allocate`, it asks for what the instance's rule would build.
    """

    def __init__(self, policy: Policy, instance: Instance, natural: bool = False, **scaling_arguments: Any) -> None:
        self.policy, self.instance, self._is_natural = policy, instance, natural
        self._scaling = Scaling(instance, **scaling_arguments)
        self._action_type = np.int64 if scaling_arguments.get("actions") == "discrete" else np.float32

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, None]:
        """Actions for one observation or a batch, whose rows may be in different periods."""
        if self._is_natural:
            return self._predict_natural(observation), None
        scaling, observation = self._scaling, as_numbers("the observation", observation)
        if observation.ndim not in (1, 2) or observation.shape[-1] != scaling.observation_size:
            raise InputError(f"an observation has {scaling.observation_size} entries; got shape {observation.shape}")
        if not np.isfinite(observation).all():
            raise InputError("the observation holds NaN or infinity")
        rows = np.atleast_2d(observation)
        actions = np.zeros((len(rows), *scaling.action_shape), self._action_type)
        for period, _, picked in _by_step(self.instance, scaling.periods_of(rows), scaling.is_halfway(rows)):
            actions[picked] = self._scaled(scaling.state_of(period, rows[picked]))
        return actions if observation.ndim == 2 else actions[0], None

    def _scaled(self, state: State) -> AnyArray:
        if state.demand is None:
            return self._scaling.encode(state, self.policy.decide(state))
        return self._scaling.encode_request(state, _request(self.policy, self.instance, state))

    def _predict_natural(self, observation: dict[str, Any]) -> Any:
        if not isinstance(observation, Mapping) or not {"inventory", "backlog", "period"} <= set(observation):
            raise InputError("an observation in natural units is a dict with 'inventory', 'backlog' and 'period'")
        instance, scaling, batch = self.instance, self._scaling, np.shape(observation["period"])
        start, later = (
            {field.name: np.asarray(observation[field.name]) for field in fields if field.name in observation}
            for fields in (state_fields(instance), halfway_fields(instance))
        )
        systems, is_discrete = batched(checked_state(instance, State(0, **start))), self._action_type is np.int64
        count = len(systems.inventory)
        chosen = np.zeros((count, *scaling.action_shape), np.int64)
        action = {field.name: np.zeros((count, field.size)) for field in action_fields(instance, scaling.allocates)}
        for period, halfway, picked in _by_step(instance, observation["period"], observation.get("halfway", 0)):
            drawn = {name: part.reshape(count, -1)[picked] for name, part in later.items() if halfway}
            state = replace(_indexed(systems, picked), period=period, **drawn)
            if is_discrete:
                chosen[picked] = self._scaled(state)
                continue
            parts = {"assemble": _request(self.policy, instance, state)} if halfway else vars(self.policy.decide(state))
            for name in parts.keys() & action.keys():
                action[name][picked] = parts[name]
        if is_discrete:
            return chosen if batch else chosen[0]
        return {name: part.reshape(*batch, -1) for name, part in action.items()}


class ItemAgent:
    """A policy as an agent for an observation by item, which may not tell the state. It asks `states()` for that."""

    def __init__(self, policy: Policy, units: ItemUnits | GraphUnits, states: Callable[[], Sequence[State]]) -> None:
        self.policy, self.instance, self._units, self._states = policy, units.instance, units, states

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[AnyArray, None]:
        """Actions for the environment's latest observation."""
        states, units, instance = self._states(), self._units, self.instance
        seen = np.asarray(observation.get("components") if isinstance(observation, Mapping) else None)
        stale = InputError("observed by item, as_agent answers only the latest observation of its environment")
        if seen.ndim not in (2, 3) or len(rows := seen.reshape(-1, *seen.shape[-2:])) != len(states):
            raise stale
        actions = np.zeros((len(states), *units.action_shape), np.float32)
        for _, _, picked in _by_step(
            instance, [one.period for one in states], [one.demand is not None for one in states]
        ):
            systems = _stacked([states[n] for n in np.flatnonzero(picked).tolist()])
            own = units.observe(systems)["components"]
            if own.shape != rows[picked].shape or not np.allclose(own, rows[picked], atol=1e-2):
                raise stale
            actions[picked] = self._actions(systems)
        return actions if seen.ndim == 3 else actions[0], None

    def _actions(self, state: State) -> AnyArray:
        units, instance, t = self._units, self.instance, state.period
        if isinstance(units, GraphUnits) and state.demand is not None:
            return units.encode_request(state, _request(self.policy, instance, state))
        actions = units.encode(state, decision := self.policy.decide(state))
        wanted, ordered = (
            np.clip(one.order_up_to - state.position, 0, instance.largest_order[t])
            for one in (decision, units.decode(state, actions))
        )
        if (np.abs(ordered - wanted) > instance.typical_sizes[t, : units.size.components] + 1).any():
            warnings.warn("an order lies beyond the range of actions by item, and is cut to it", stacklevel=3)
        return actions


def _request(policy: Policy, instance: Instance, state: State) -> Array:
    """What the policy would build from a halfway state; if it has no `allocate`, what the instance's rule would."""
    t = state.period
    if not instance.priced:  # Prices that are no decision are not observed.
        state = replace(state, price=instance.price(t, instance.lower[t]) + 0 * state.backlog)
    if allocate := getattr(policy, "allocate", None):
        return allocate(state, state.demand)
    return by_rule(instance, state, partial(allocations, whole=instance.whole_units))


def _by_step(instance: Instance, periods: Any, halfway: Any) -> Iterator[tuple[int, int, AnyArray]]:
    """Each period and half, with a mask of its systems. A vector environment ignores the finished ones' actions."""
    steps = np.atleast_1d(2 * np.asarray(periods) + np.asarray(halfway))
    return ((*divmod(int(step), 2), steps == step) for step in np.unique(steps) if step < 2 * instance.periods)


def _arrays(state: State) -> dict[str, AnyArray]:
    return {name: value for name, value in vars(state).items() if isinstance(value, np.ndarray)}


def _indexed(state: State, index: Any) -> State:
    return replace(state, **{name: value[index] for name, value in _arrays(state).items()})


def _stacked(states: list[State]) -> State:
    arrays: dict[str, Any] = {name: np.stack([vars(one)[name] for one in states]) for name in _arrays(states[0])}
    return replace(states[0], **arrays)


def batched(state: State) -> State:
    return state if np.ndim(state.inventory) > 1 else _indexed(state, None)


def as_agent(policy: Policy, env: Any) -> PolicyAgent | ItemAgent:
    """`policy` as an agent with `predict(obs)` for `env`: a single, vector or stable-baselines3 environment."""
    if not isinstance(policy, Policy):
        raise InputError(f"as_agent needs a policy with decide(state), not {type(policy).__name__}")
    try:
        (instance, *others), natural = _attribute(env, "instance"), _attribute(env, "units")[0] == "natural"
        arguments = {name: _attribute(env, name)[0] for name in SCALING_ARGUMENTS if name != "observation"}
    except AttributeError:
        raise InputError(f"as_agent needs an ATO environment of one instance, not {env!s:.80}") from None
    if any(other is not instance and other != instance for other in others):
        raise InputError("a policy is made for one instance, and this environment holds several")
    observation = observation_of(_attribute(env, "observation_space")[0])  # Wrappers have a method of that name.
    units = agent_units(instance, observation, **arguments)
    if instance.endless and not natural and observation not in BY_ITEM and getattr(policy, "has_memory", False):
        raise InputError(
            "this policy must know when an episode starts, which an endless instance shows in natural units"
        )
    seen, chosen = (NaturalUnits(instance, arguments["market"], units.allocates) if natural else units).spaces()
    if _changes_units(env, seen, units.spaces()[1] if arguments["actions"] == "discrete" else chosen):
        raise InputError("a wrapper of this environment changes observations or actions; use as_agent without it")
    if not isinstance(units, Scaling):
        return ItemAgent(policy, units, lambda: _attribute(env, "state"))
    return PolicyAgent(policy, instance, natural, **arguments)


def _changes_units(env: Any, observation_space: Space[Any], action_space: Space[Any]) -> bool:
    """Whether a wrapper shows signs of it: a policy would read such observations wrongly, and nothing would fail."""
    prefix = "single_" if hasattr(env, "single_action_space") else ""
    observation, action = getattr(env, f"{prefix}observation_space"), getattr(env, f"{prefix}action_space")
    only_clipped = isinstance(action, Box) and not action.is_bounded()
    return (
        bool(getattr(env, "norm_obs", False))  # stable-baselines3's VecNormalize keeps the space
        or observation != observation_space
        or (action != action_space and not only_clipped)
    )


def _attribute(env: Any, name: str) -> Sequence[Any]:
    """Its value in each of the environments."""
    inner = env.unwrapped
    return inner.get_attr(name) if hasattr(inner, "get_attr") else [getattr(inner, name)]
