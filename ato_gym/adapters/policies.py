"""An agent, which speaks the environment's terms, as a policy."""

import warnings
from typing import Any

from gymnasium import ActionWrapper, ObservationWrapper
from gymnasium.spaces import Box, Discrete, MultiDiscrete

from ato_gym._utils.errors import InputError
from ato_gym.adapters.actors import HOW_TO_WRAP, Actor
from ato_gym.adapters.agents import batched
from ato_gym.adapters.normalising import UNKNOWN_NORMALISING, training_layers
from ato_gym.adapters.wrapping import SCALING_ARGUMENTS, Lane, Wrapped, WrappedPolicy, joined_notes
from ato_gym.envs.item_spaces import BY_ITEM, observation_of
from ato_gym.envs.item_units import agent_units
from ato_gym.envs.padding import Padding, PadItems, room_of
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.instances.states import checked_state
from ato_gym.model.instance import Instance
from ato_gym.model.state_fields import action_fields
from ato_gym.model.types import Array, Decision, Policy, State


class AgentPolicy:
    """An agent behind a policy's `decide`. `scaling_arguments` are those of the environment that it knows."""

    def __init__(self, agent: Any, instance: Instance, **scaling_arguments: Any) -> None:
        self.agent, self.instance = agent, instance
        self.observation = scaling_arguments.get("observation", "state")
        self._units: Any = agent_units(instance, **scaling_arguments)
        room = room_of(getattr(agent, "observation_space", None))
        self._padding = Padding(instance, room, scaling_arguments["observation"]) if room else None
        if hasattr(agent, "observation_space"):
            pad = (lambda env: PadItems(env, *room)) if room else None
            self._act, self.is_sure = Lane(agent, pad, {"instance": instance, **scaling_arguments}).actor(
                agent, instance
            )
        else:
            self._act, self.is_sure = Actor(agent), True  # that it gets the observations that it was trained on
        self._expected = (-1, 0)  # the period and the batch size that would go on with the agent's episodes
        if self._units.allocates:
            self.allocate = self._allocate

    @property
    def note(self) -> str:
        return joined_notes(self.agent, "" if self.is_sure else UNKNOWN_NORMALISING)

    @property
    def has_memory(self) -> bool:
        """Whether the agent has shown itself to be recurrent."""
        return self._act.memory is not None

    def decide(self, state: State) -> Decision:
        state = checked_state(self.instance, state)
        batch = batched(state)
        count = len(batch.inventory)
        start, self._expected = self._expected != (state.period, count), (state.period + 1, count)
        decision = self._units.decode(batch, self._action(batch, start))
        return decision if batch is state else Decision(decision.order_up_to[0], decision.expected_demand[0])

    def _allocate(self, state: State, demand: Array) -> Array:
        batch = batched(state)
        request = self._units.decode_request(batch, self._action(batch, start=False))
        return request if batch is state else request[0]

    def _action(self, state: State, start: bool) -> Any:
        observation, count = self._units.observe(state), len(state.inventory)
        if self._padding:
            return self._padding.action(self._act(self._padding.observation(observation), count, start), (count,))
        return self._act(observation, count, start)


def as_policy(player: Any, instance: InstanceLike, market: str = "shown") -> Policy:
    """A policy as it is; an agent, a torch module or a function of observations as one, in the setting it knows.

    market: what the player may see of [vary]. An agent that was trained with it hidden is never shown it.
    """
    instance, given = load_instance(instance), player if isinstance(player, Wrapped) else Wrapped(player, None, {})
    agent = given.agent
    if hasattr(agent, "for_instance"):  # A saved agent checks the instance's shape and attaches what it needs.
        agent = agent.for_instance(instance)
    if isinstance(agent, Policy):
        return agent
    arguments = _known_arguments(agent, instance) | given.env_arguments
    if instance.vary and "market" not in arguments and hasattr(agent, "get_env"):  # Both views have one shape.
        warnings.warn(f"the model cannot show if it was trained with market={market!r}; {HOW_TO_WRAP}", stacklevel=3)
    if instance.vary and arguments.setdefault("market", market) == "shown" and market == "hidden":
        raise InputError("the agent was trained with the market shown, so it cannot play with it hidden")
    if given.wrap or arguments.get("units", "scaled") != "scaled":
        return WrappedPolicy(agent, given.wrap, arguments | {"instance": instance})
    policy = AgentPolicy(agent, instance, **{name: arguments[name] for name in SCALING_ARGUMENTS if name in arguments})
    policy.is_sure |= given is player  # `wrapped` names the setting.
    if not policy.is_sure:
        warnings.warn(f"the agent is {UNKNOWN_NORMALISING}", stacklevel=3)
    for layer in training_layers(agent):
        if isinstance(layer, ObservationWrapper | ActionWrapper):
            warnings.warn(f"the agent is scored without its {type(layer).__name__}; {HOW_TO_WRAP}", stacklevel=3)
    return policy


def _known_arguments(agent: Any, instance: Instance) -> dict[str, Any]:
    """The environment's arguments that an agent states, or that its spaces or its own environment show."""
    known, seen, chosen = {}, getattr(agent, "observation_space", None), getattr(agent, "action_space", None)
    if isinstance(chosen, Discrete | MultiDiscrete):
        known["actions"] = "discrete"
    if observation_of(seen) in BY_ITEM:
        known["observation"] = observation_of(seen)
    elif isinstance(chosen, Box | MultiDiscrete) and chosen.shape == (
        sum(f.size for f in action_fields(instance, True)),
    ):
        known["allocation"] = "agent"
    for ours in (vars(layer) for layer in training_layers(agent) if "instance" in vars(layer)):
        known |= {name: ours[name] for name in SCALING_ARGUMENTS if ours.get(name) is not None}
    return known | getattr(agent, "env_arguments", {})
