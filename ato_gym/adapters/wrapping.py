"""Agents that were trained behind wrappers, played in real environments on a benchmark's own luck.

The actions that reach each environment are recorded. The simulator then replays them, so that such an agent gets the
same variance reduction as any policy.
"""

import math
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np

from ato_gym._utils.errors import InputError, one_of
from ato_gym.adapters.actors import Actor, check_spaces, each
from ato_gym.adapters.normalising import check_not_normalised, freeze, normaliser
from ato_gym.envs.graph_units import GraphUnits
from ato_gym.envs.item_units import ItemUnits, agent_units
from ato_gym.envs.scaling import Scaling
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array, Decision, Policy, State, Transition
from ato_gym.simulation.episodes import Episodes, RolloutPolicy

SCALING_ARGUMENTS = ("market", "actions", "max_order", "allocation", "observation")
_ARGUMENTS = ("instance", "units", "reward", *SCALING_ARGUMENTS, "render_mode", "max_episode_steps")
_RECORDED = ("order", "assembled", "profit")
_LANES = 128  # environments played side by side, and so the batch that the agent gets
_SAMPLE = 1_000  # observations by which to recognise raw ones


@dataclass(frozen=True, eq=False)
class Wrapped:
    agent: Any
    wrap: Callable[[Any], Any] | None
    env_arguments: dict[str, Any]


def wrapped(agent: Any, wrap: Callable[[Any], Any] | None = None, **env_arguments: Any) -> Wrapped:
    """`agent` with the setting that it was trained in, for `benchmark` and `score_agent` to play it there.

    wrap: takes one `ATO-v0` environment, and returns it wrapped, or a vector environment that holds only it. It is
        called many times. Normalisers in it are frozen. The score is the profit, whatever rewards it gives.
    env_arguments: those of `ATO-v0`, such as `units="natural"`.
    """
    if isinstance(agent, Policy | Wrapped):
        raise InputError("wrapped takes an agent that reads observations; a policy with decide(state) needs no wrapper")
    if wrap is not None and not callable(wrap):
        raise InputError(f"wrap must be a function from an environment to a wrapped one, not {type(wrap).__name__}")
    for name in env_arguments:
        one_of("environment argument", name, _ARGUMENTS)
    return Wrapped(agent, wrap, env_arguments)


def joined_notes(agent: Any, note: str) -> str:
    return "; ".join(filter(None, [str(getattr(agent, "note", "")), note]))


class _Recorder(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Lies under the wrappers. It starts the episode that it was given, whatever they ask, and keeps its steps."""

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        super().__init__(env)
        self.start: dict[str, Any] = {"seed": 0}
        self.steps: list[dict[str, Any]] = []
        self.reward = 0.0  # the sum of those that it gave

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        return self.env.reset(**self.start)

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        self.reward += float(result[1])
        self.steps.append(deepcopy({"action": action} | {key: result[4][key] for key in _RECORDED}))
        return result


class Lane:
    """One wrapped environment. A vector environment of one, from either library, loses its batch axis."""

    def __init__(self, agent: Any, wrap: Callable[[Any], Any] | None, env_arguments: dict[str, Any]) -> None:
        self.recorder = _Recorder(gymnasium.make("ATO-v0", disable_env_checker=True, **env_arguments))
        try:
            self.env = env = wrap(self.recorder) if wrap else self.recorder
        except (AssertionError, AttributeError, TypeError) as error:
            hint = "a vector wrapper needs DummyVecEnv([lambda: env]) or SyncVectorEnv([lambda: env]) under it"
            raise InputError(f"wrap failed on one environment ({error!r}); {hint}") from error
        if not hasattr(env, "step") or getattr(env, "num_envs", 1) != 1:
            raise InputError(f"wrap must return the one environment that it is given, wrapped; got {env!r:.60}")
        freeze(env, agent)
        self.changes_rewards = False
        self._batched, self._is_vec_env = hasattr(env, "num_envs"), hasattr(env, "step_wait")
        prefix = "single_" if hasattr(env, "single_action_space") else ""
        self.spaces = getattr(env, f"{prefix}observation_space"), getattr(env, f"{prefix}action_space")

    def reset(self, **start: Any) -> Any:
        self.recorder.start, self.recorder.steps = start, []
        observation = self.env.reset() if self._is_vec_env else self.env.reset()[0]
        return _row(observation, 0) if self._batched else observation

    def step(self, action: Any) -> tuple[Any, bool]:
        """The next observation, and whether the episode has ended."""
        self.recorder.reward = 0.0
        observation, reward, *ends, _ = self.env.step(_stack([action]) if self._batched else action)
        if self._batched:
            observation, reward, ends = _row(observation, 0), reward[0], [end[0] for end in ends]
        self.changes_rewards |= not math.isclose(reward, self.recorder.reward, rel_tol=1e-5)
        return observation, any(ends)

    def sample(self) -> Any:
        """Observations under random actions."""
        actions, seen, ended = deepcopy(self.spaces[1]), [], True
        actions.seed(0)
        for seed in range(_SAMPLE):
            observation, ended = (self.reset(seed=seed), False) if ended else self.step(actions.sample())
            seen.append(deepcopy(observation))
        return _stack(seen)

    def actor(self, agent: Any, instance: Instance) -> tuple[Actor, bool]:
        """`agent` ready for this lane's observations, and whether it is sure to have been trained on such."""
        check_spaces(agent, *self.spaces)
        is_sure = check_not_normalised(agent, self.env, self.sample, instance.whole_units)
        return Actor(agent, normaliser(agent, self.env)), is_sure


class WrappedPolicy(RolloutPolicy):
    has_memory = True

    def __init__(self, agent: Any, wrap: Callable[[Any], Any] | None, env_arguments: dict[str, Any]) -> None:
        self.agent, self._setting, self._lanes = agent, (agent, wrap, env_arguments), [Lane(agent, wrap, env_arguments)]
        instance, given = env_arguments["instance"], set(env_arguments) & set(SCALING_ARGUMENTS)
        self.observation = env_arguments.get("observation", "state")
        natural = env_arguments.get("units") == "natural" and env_arguments.get("actions") != "discrete"
        self._scaling = None if natural else agent_units(instance, **{name: env_arguments[name] for name in given})
        self._halves = 2 if env_arguments.get("allocation") == "agent" else 1  # steps in a period
        self.allocate = self.decide if self._halves == 2 else None  # Reports ask whether it has one.
        self._act = self._lanes[0].actor(agent, instance)[0]

    @property
    def note(self) -> str:
        ignored = "scored on the environment's profit, not on the rewards of its wrapper"
        return joined_notes(self.agent, ignored * any(lane.changes_rewards for lane in self._lanes))

    def decide(self, state: State, *_: Any) -> Decision:
        raise InputError("a wrapped agent plays whole episodes in its own environment; it cannot decide from a state")

    def transitions(self, episodes: Episodes) -> Iterator[Transition]:
        agent, wrap, arguments = self._setting
        if arguments["instance"] != episodes.simulator.instance:  # It is played on the other dates of a history.
            self._setting, self._lanes = (agent, wrap, arguments | {"instance": episodes.simulator.instance}), []
        groups = [range(low, min(low + _LANES, episodes.count)) for low in range(0, episodes.count, _LANES)]
        record = each(lambda *parts: np.concatenate(parts), *(self._roll_out(episodes, group) for group in groups))
        scale = np.abs(record["profit"]).max()
        replay = (_AllocatingReplay if self.allocate else _Replay)(record, episodes.simulator.instance, self._scaling)
        for t, step in enumerate(episodes.transitions(replay)):
            if not np.allclose(step.profit, record["profit"][:, t], rtol=0, atol=1e-6 * scale):
                raise InputError("a wrapper changes the system itself, so its episodes are not those of the benchmark")
            yield step

    def _roll_out(self, episodes: Episodes, group: range) -> dict[str, Any]:
        """The (episode, period, ...) records of a few episodes."""
        self._lanes += [Lane(*self._setting) for _ in range(len(group) - len(self._lanes))]
        lanes, steps, start = self._lanes[: len(group)], episodes.periods * self._halves, True
        seen = [lane.reset(**episodes.reset_arguments(n)) for lane, n in zip(lanes, group, strict=True)]
        while playing := [k for k, lane in enumerate(lanes) if len(lane.recorder.steps) < steps]:
            actions, start = self._act(_stack(seen), len(lanes), start), False
            each(lambda part: _check_batch(part, len(lanes)), actions)
            for k in playing:
                seen[k], ended = lanes[k].step(_row(actions, k))
                if ended and (played := len(lanes[k].recorder.steps)) < steps:
                    cause = "ended an episode early" if played else "does not use the environment that it is given"
                    raise InputError(
                        f"wrap {cause}: {played // self._halves} of {episodes.periods} periods were played"
                    )
        return _stack([_stack(self._periods(lane.recorder.steps[:steps])) for lane in lanes])  # type: ignore[no-any-return]

    def _periods(self, steps: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """Of a period's two steps, the first has the decision and the second what came of it."""
        firsts, lasts = steps[:: self._halves], steps[self._halves - 1 :: self._halves]
        return [last | {"action": first["action"]} for first, last in zip(firsts, lasts, strict=True)]


@dataclass(frozen=True)
class _Replay:
    record: dict[str, Any]
    instance: Instance
    scaling: Scaling | ItemUnits | GraphUnits | None

    def decide(self, state: State) -> Decision:
        now = each(lambda part: part[:, state.period], self.record)
        if self.scaling:
            demand = self.scaling.decode(state, now["action"]).expected_demand
        else:
            demand = now["action"].get("expected_demand", self.instance.lower[state.period])
        return Decision(state.position + now["order"], demand)


class _AllocatingReplay(_Replay):
    def allocate(self, state: State, demand: Array) -> Array:
        return self.record["assembled"][:, state.period]


def _check_batch(actions: Any, count: int) -> None:
    if np.shape(actions)[:1] != (count,):
        raise InputError(f"the agent got {count} observations, and its actions have shape {np.shape(actions)}")


def _stack(values: list[Any]) -> Any:
    return each(lambda *parts: np.array(parts), *values)


def _row(batch: Any, n: int) -> Any:
    return each(lambda part: part[n], batch)
