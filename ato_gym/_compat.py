"""The released names that have moved. Importing the package makes each importable where it was."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# From a module of a release to those that have its names now.
_HOMES = {
    "agents": "evaluation.suite",
    "agents.vec_env": "adapters.sb3",
    "baselines.coordinated": "baselines.policies.coordinated",
    "baselines.dp": "baselines.solvers.dp baselines.bounds.decomposition",
    "baselines.markets": "baselines.policies.markets baselines.bounds.markets",
    "baselines.planning": "baselines.solvers.planning",
    "baselines.rules": "baselines.policies.rules",
    "baselines.sddp": "baselines.solvers.sddp",
    "envs.adapters": "adapters.policies",
    "evaluation.simulation": "simulation.evaluator",
    "files": "_utils.files",
    "fit": "data.fitting",
    "intervals": "_utils.intervals",
    "jax": "envs.jax",
    "runner": "_utils.runner",
    "simulation.arena": "simulation.evaluator",
    "suite": "evaluation.suite",
}
_RENAMED = {"Arena": "MonteCarloEvaluator"}


def _forward(module: ModuleType) -> None:
    """Let `module` look in its new homes for the names that it lacks."""

    def find(name: str) -> Any:
        if name == "__all__":
            return [name for home in homes() for name in getattr(home, "__all__", dir(home)) if name[0] != "_"]
        present_name = _RENAMED.get(name, name)
        for home in () if name.startswith("_") else homes():
            if hasattr(home, present_name):
                return getattr(home, present_name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    def homes() -> list[ModuleType]:
        return [import_module(f"ato_gym.{home}") for home in _HOMES[module.__name__.removeprefix("ato_gym.")].split()]

    vars(module)["__getattr__"] = find


class _ForwardingSource(SourceFileLoader):
    """Loads a module that is still there, and has lost some of its names."""

    def exec_module(self, module: ModuleType) -> None:
        _forward(module)
        super().exec_module(module)


class _FormerModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != "ato_gym" or module not in _HOMES:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and spec.origin:  # A folder that holds only stale bytecode has no origin.
            spec.loader = _ForwardingSource(name, spec.origin)
            return spec
        return ModuleSpec(name, self)

    def exec_module(self, module: ModuleType) -> None:
        _forward(module)


sys.meta_path.insert(0, _FormerModules())
