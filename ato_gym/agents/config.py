"""Training settings: data files that ship with the package, and a user's overrides."""

import math
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ato_gym._utils.errors import InputError, one_of, whole_number
from ato_gym._utils.files import PathLike
from ato_gym.adapters.wrapping import SCALING_ARGUMENTS
from ato_gym.agents.network import ACTIVATIONS
from ato_gym.agents.published import suite_name
from ato_gym.agents.scales import adapted, needs_shared_weights
from ato_gym.baselines.methods import BUILT_IN, require
from ato_gym.envs.actions import DiscreteActions
from ato_gym.envs.item_units import agent_units
from ato_gym.instances.loading import read_mapping
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray

KINDS = tuple(name for name, method in BUILT_IN.items() if method.kind == "learner")
SettingsLike = Mapping[str, Any] | PathLike | None

_SIGNED = ("initial_log_std", "final_log_std", "pricing_log_std", "target_entropy")
_SHARES = ("gae_lambda", "tau", "correction", "final_exploration")
_AT_LEAST_TWO = ("batch_size", "environments")
_MOST_COMBINATIONS = 4_096
_HIDDEN, _DISCRETE = "a hidden market", "discrete actions"
_ALLOCATING, _BY_ITEM = "allocation by the agent", "an observation by item"
_GRAPH = "the graph"
_CANNOT = {  # These belong to the environment. The table of methods has the options of an instance.
    "hdpo": (_DISCRETE, _BY_ITEM),
    "residual-ppo": (_DISCRETE, _HIDDEN, _ALLOCATING, _BY_ITEM, _GRAPH),
    "sac": (_DISCRETE, _BY_ITEM, _GRAPH),
    "dqn": ("continuous actions", _BY_ITEM, _GRAPH),
}


def shipped_settings(name: str) -> dict[str, Any]:
    return tomllib.loads((Path(__file__).parent / "settings" / f"{name}.toml").read_text(encoding="utf-8"))


def settings_for(
    kind: str, instance: Instance, overrides: SettingsLike = None, steps: int | None = None, **environment: Any
) -> dict[str, Any]:
    """The shipped settings for this task, adapted to the instance's data; then `overrides` and `steps`.

    environment: the arguments of `ATO-v0` that `train` takes, which are kept among the settings where they matter.
    """
    settings = shipped_settings(one_of("agent", kind, KINDS))
    given = dict(overrides if isinstance(overrides, Mapping) else read_mapping(overrides) if overrides else {})
    asked = {name: given.pop(name) for name in SCALING_ARGUMENTS if name in given}
    arguments, task = _task(kind, instance, asked | {k: value for k, value in environment.items() if value is not None})
    for trait, table in settings.pop("with", {}).items():
        settings |= table if trait in task else {}
    settings = adapted(settings, instance, _BY_ITEM in task or _GRAPH in task)
    for layer in (given, {} if steps is None else {"steps": steps}):
        by_instance: Any = layer.pop("instances", {})
        if not isinstance(by_instance, Mapping) or not all(
            isinstance(table, Mapping) for table in by_instance.values()
        ):
            raise InputError("the setting 'instances' must hold one table per instance, as in [instances.paper]")
        for name, value in (layer | dict(by_instance.get(suite_name(instance) or instance.name, {}))).items():
            settings[name] = _checked(name, value, settings[one_of(f"{kind} setting", name, settings)])
    if settings["environments"] % settings.get("group", 1):
        raise InputError(f"environments must be a multiple of group, which is {settings['group']}")
    return settings | arguments


def can_learn(kind: str, instance: Instance, **environment: Any) -> bool:
    one_of("agent", kind, KINDS)
    try:
        return bool(_task(kind, instance, environment))
    except InputError:
        return False


def _task(kind: str, instance: Instance, asked: dict[str, Any]) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The environment's arguments in full, and the task in words. One that `kind` cannot learn is refused."""
    require(kind, instance)
    asked = {"actions": "discrete" if kind == "dqn" else "continuous", "market": "shown"} | asked
    usual = {"ppo": "items" if needs_shared_weights(instance) else "state", "hdpo": "graph"}.get(kind, "state")
    suits = asked["actions"] == "continuous" and (usual == "graph" or asked.get("allocation") != "agent")
    observation = asked.setdefault("observation", usual if suits else "state")
    traits = {
        _HIDDEN: asked["market"] == "hidden",
        _ALLOCATING: asked.get("allocation") == "agent",
        _BY_ITEM: observation == "items",
        _GRAPH: observation == "graph",
    }
    task = (*instance.features, f"{asked['actions']} actions", *filter(traits.get, traits))
    if traits[_HIDDEN] and not instance.vary:
        raise InputError(f"{instance.name!r} has no [vary] table, so it has no market to hide")
    if obstacle := next((trait for trait in task if trait in _CANNOT.get(kind, ())), None):
        raise InputError(f"{kind} cannot learn with {obstacle}; ppo can")
    if kind == "hdpo" and observation == "state" and traits[_HIDDEN]:
        raise InputError(f"hdpo cannot learn with {_HIDDEN} from the flat state; leave --observation out")
    agent_units(instance, **asked)  # It refuses what the environment would.
    matter = {
        "market": instance.vary,
        "allocation": traits[_ALLOCATING],
        "observation": {usual, observation} != {"state"},
    }
    arguments = {name: asked[name] for name, matters in matter.items() if matters}
    if (choices := discrete_choices(instance, asked)) is not None:
        if kind == "dqn" and (count := math.prod(choices.tolist())) > _MOST_COMBINATIONS:
            raise InputError(
                f"dqn needs an output for each of the {count:,} combinations of actions, and takes at most "
                f"{_MOST_COMBINATIONS:,}; lower --max-order, or use ppo with --actions discrete"
            )
        arguments |= {"actions": "discrete", "max_order": (choices[: len(instance.components)] - 1).tolist()}
    return arguments, task


def env_arguments(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the settings that are arguments of the environment."""
    return {name: settings[name] for name in SCALING_ARGUMENTS if name in settings}


def discrete_choices(instance: Instance, settings: Mapping[str, Any]) -> AnyArray | None:
    """How many values each entry of the action has, if it is discrete."""
    if settings.get("actions") != "discrete":
        return None
    space: Any = DiscreteActions(instance, settings.get("max_order")).space(settings.get("allocation") == "agent")
    return np.asarray(space.nvec if space.shape else [space.n], np.int64)


def _checked(name: str, value: Any, default: Any) -> Any:
    if name == "activation":
        return one_of(name, value, ACTIVATIONS)
    if isinstance(default, list):
        if not isinstance(value, list | tuple) or not value:
            raise InputError(f"{name} must be a list of layer sizes, such as [64, 64]")
        return [whole_number(name, size, 1, 8192) for size in value]
    if isinstance(default, bool):
        if not isinstance(value, bool):
            raise InputError(f"{name} must be true or false, not {value!r}")
        return value
    if isinstance(default, int):
        whole = int(value) if isinstance(value, float) and value.is_integer() else value
        return whole_number(name, whole, 2 if name in _AT_LEAST_TWO else 1)
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise InputError(f"{name} must be a number, not {value!r}")
    if name in _SHARES and not 0 <= value <= 1:
        raise InputError(f"{name} must be from 0 to 1, not {value!r}")
    if name not in _SIGNED + _SHARES and value <= 0:
        raise InputError(f"{name} must be positive, not {value!r}")
    return float(value)
