"""Joint pricing and production in an assemble-to-order system, as a Gymnasium environment."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from ato_gym import _compat  # noqa: F401
from ato_gym._utils.errors import AtoError, InputError, InstanceError, SolverError
from ato_gym.instances import names as _names

if TYPE_CHECKING:
    from ato_gym.adapters.agents import as_agent
    from ato_gym.adapters.wrapping import wrapped
    from ato_gym.evaluation.backtest import backtest
    from ato_gym.evaluation.compare import benchmark
    from ato_gym.evaluation.report import Report
    from ato_gym.instances.loading import load_instance
    from ato_gym.model.instance import Instance
    from ato_gym.model.types import Decision, Policy, State

__version__ = "0.4.0"
__all__ = [
    "AtoError",
    "Decision",
    "InputError",
    "Instance",
    "InstanceError",
    "Policy",
    "Report",
    "SolverError",
    "State",
    "as_agent",
    "backtest",
    "benchmark",
    "load_instance",
    "wrapped",
]

# Imported on first use, so that registering the environment or printing --help loads no compiler or solver.
_HOMES = {
    "Decision": "model.types",
    "Instance": "model.instance",
    "Policy": "model.types",
    "Report": "evaluation.report",
    "State": "model.types",
    "as_agent": "adapters.agents",
    "backtest": "evaluation.backtest",
    "benchmark": "evaluation.compare",
    "load_instance": "instances.loading",
    "wrapped": "adapters.wrapping",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ato_gym' has no attribute {name!r}")
    return getattr(import_module(f"ato_gym.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def _register(name: str, **arguments: str) -> None:
    single, vector = "ato_gym.envs.single:AtoEnv", "ato_gym.envs.mixed:make_vector"
    gymnasium.register(name, entry_point=single, vector_entry_point=vector, kwargs=arguments)


_register("ATO-v0")
gymnasium.register("ato_gym/Random-v0", entry_point="ato_gym.envs.random_systems:RandomSystemEnv")
for _name in _names.BUILT_INS | _names.CHAINS:
    _register(_names.environment_id(_name), instance=_name)
