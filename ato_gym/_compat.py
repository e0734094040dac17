"""Every released name that has moved or been renamed. Importing the package makes each importable where it was."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from operator import attrgetter
from pkgutil import resolve_name
from types import ModuleType
from typing import Any


def _each(former: str, home: str, modules: str) -> dict[str, str]:
    return {f"{former}{name}": f"{home}{name}" for name in modules.split()}


# From a module or package to the modules that have its names now. A package's modules follow it to its first home.
_HOMES = {
    **_each("", "_utils.", "code_pages errors files intervals progress runner text"),
    **_each("agents.", "evaluation.suite.", "leaderboard protocol standings"),
    **_each("baselines.", "baselines.bounds.", "no_noise relaxation"),
    **_each("baselines.", "baselines.policies.", "base_stock batches coordinated heuristic rules"),
    **_each("baselines.", "baselines.policies.", "structure w_model"),
    **_each("baselines.", "baselines.solvers.", "exact planning sddp"),
    **_each("envs.", "adapters.", "actors normalising wrapping"),
    **_each("fit.", "data.readers.", "amounts history parts periods sales sheets"),
    **_each("model.", "_kernels.", "allocation compiler simulator"),
    **_each("model.", "instances.", "catalog demand_schema fields loading schema systems"),
    "agents": "evaluation.suite",
    "agents.learner": "agents.scales envs.reward_unit",
    "agents.scales": "envs.reward_unit",
    "agents.saved": "",
    "agents.suite": "evaluation.suite.versions agents.published",
    "agents.vec_env": "adapters.sb3",
    "baselines.dp": "baselines.solvers.dp baselines.bounds.decomposition",
    "baselines.dp.bound": "baselines.bounds.decomposition.bound",
    "baselines.dp.cut": "baselines.solvers.dp.truncation",
    "baselines.dp.decomposition": "baselines.bounds.decomposition.shares",
    "baselines.dp.demand": "baselines.solvers.dp.demand baselines.policies.lead_time_demand",
    "baselines.dp.income": "baselines.bounds.decomposition.income",
    "baselines.dp.one_component": "baselines.bounds.decomposition.one_component",
    "baselines.judge": "simulation.evaluator",
    "baselines.lead_times": "baselines.policies.lead_times baselines.policies.batches",
    "baselines.markets": "baselines.policies.markets baselines.bounds.markets",
    "baselines.markets.bound": "baselines.bounds.markets",
    "baselines.planning.network": "baselines.solvers.planning.dual_program",
    "baselines.planning.questions": "baselines.solvers.planning.scenario_tree",
    "baselines.planning.settle": "baselines.solvers.planning.newton",
    "baselines.rules.policy": "baselines.policies.rules.policy baselines.policies.rules.family",
    "baselines.rules.search": "baselines.policies.rules",
    "baselines.scope": "_utils.errors _compat",
    "envs.adapters": "adapters.policies adapters.agents",
    "envs.scaling_kernels": "_kernels.scaling",
    "envs.step_kernel": "_kernels.episodes",
    "evaluation.judge": "_compat simulation.evaluator",
    "evaluation.lineup": "evaluation.policy_set",
    "evaluation.simulation": "simulation.evaluator",
    "fit": "data.fitting",
    "fit.censoring": "data.fitting.regression",
    "fit.doubts": "data.fitting.fit_warnings",
    "fit.tables": "data.readers.table data.readers.finding data.readers.cells",
    "instances.states": "_kernels.packing",
    "jax": "envs.jax",
    "jax.timing": "cli.timing.jax_batches",
    "kernels": "_kernels",
    "kernels.dynamics": "_kernels.dynamics _kernels.allocator",
    "kernels.sampling": "_kernels.sampling _kernels.normals _kernels.counts",
    "kernels.whole": "_kernels.allocator",
    "model.dynamics": "_kernels.packing _kernels.dynamics",
    "model.sampling": "_kernels.sampling _kernels.normals",
    "model.scenarios": "simulation.scenarios",
    "model.states": "instances.states",
    "model.yardstick": "envs.control_variate",
    "simulation.arena": "simulation.evaluator",
    "simulation.controls": "",
    "simulation.episodes": "simulation.statistics",
    "simulation.simulator": "_kernels.simulator",
    "simulation.yardstick": "envs.control_variate",
    "speed": "cli.timing",
    "suite": "evaluation.suite",
    "suite.pages": "evaluation.suite.pages _compat",
    "tables": "data.readers",
    "tables.cells": "data.readers.cells _utils.text",
}
_RENAMED = {
    "Arena": "MonteCarloEvaluator",
    "Corrector": "ResidualPolicy",
    "Cut": "StateTruncation",
    "Judge": "MonteCarloEvaluator.with_budget",
    "Knobs": "RuleParameters",
    "Lineup": "PolicySet",
    "Luck": "ControlVariateTerm",
    "MOST_QUESTIONS": "MOST_DEPTH",
    "Network": "DualProgram",
    "Questions": "BinaryScenarioTree",
    "Rehearsed": "RolloutPolicy",
    "Tally": "EpisodeStatistics",
    "Yardstick": "NewsvendorControlVariate",
    "doubts": "fit_warnings",
    "has_fractions": "_has_fractions",
    "questions": "scenario_tree",
    "settle": "solve_newton",
    "validation_arena": "validation_evaluator",
    "verdict": "final_evaluator",
    "whole_allocations": "allocations",
    "yardstick_luck": "newsvendor_term",
}


def _homes(module: str) -> list[str] | None:
    """Where the names of `module` are now, or None if it never had any that moved."""
    package, _, name = module.rpartition(".")
    if (listed := _HOMES.get(module.removeprefix("ato_gym."))) is not None:
        return [f"ato_gym.{home}" for home in listed.split()]
    moved = _homes(package) if package and not hasattr(sys.modules.get(package), "__file__") else None
    return [f"{moved[0]}.{name}"] if moved and find_spec(f"{moved[0]}.{name}") else None


def _forward(module: ModuleType) -> None:
    def find(name: str) -> Any:
        if name in _RENAMED and _RENAMED[name] in vars(module):
            return vars(module)[_RENAMED[name]]
        if name == "__all__" and not hasattr(module, "__file__"):
            return [name for home in homes() for name in getattr(home, "__all__", dir(home)) if name[0] != "_"]
        for home in () if name.startswith("_") else homes():
            for spelling in (name, _RENAMED.get(name, name)):
                if hasattr(home, spelling.partition(".")[0]):
                    return attrgetter(spelling)(home)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    def homes() -> list[ModuleType]:
        return [import_module(home) for home in _homes(module.__name__) or ()]

    vars(module)["__getattr__"] = find


class _ForwardingSource(SourceFileLoader):
    """Loads a module that is still there, and has lost some of its names."""

    def exec_module(self, module: ModuleType) -> None:
        _forward(module)
        super().exec_module(module)


class _FormerModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not name.startswith("ato_gym.") or _homes(name) is None:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and spec.origin:  # A folder that holds only stale bytecode has no origin.
            spec.loader = _ForwardingSource(name, spec.origin)
            return spec
        return ModuleSpec(name, self, is_package=True)

    def exec_module(self, module: ModuleType) -> None:
        _forward(module)


def _imported(name: str) -> Any:
    return resolve_name(f"ato_gym.{name}")


class Judge:
    """Superseded by `MonteCarloEvaluator.scores`."""

    def __init__(self, arena: Any, heuristic: Any = None) -> None:
        self.arena, self.play = arena, arena.play
        self.reference = arena.play(heuristic or _imported("baselines:DecouplingHeuristic")(arena.instance))

    def scores(self, outcome: Any) -> Any:
        return self.arena.scores(outcome, self.reference)

    def __call__(self, player: Any) -> Any:
        policy = _imported("adapters.policies:as_policy")(player, self.arena.instance, self.arena.market)
        return self.scores(self.play(policy))


def markdown(board: Any) -> Any:
    return _imported("evaluation.suite.pages:text")(board, "markdown", "") + "\n"


def why_not_convex(instance: Any) -> Any:
    """Superseded by the table of methods, as is `require_convex`."""
    return _imported("baselines.methods:why_unsupported")("exact", instance)


def require_convex(instance: Any, method: str) -> None:
    if reason := why_not_convex(instance):
        problem = f"{method} does not apply to {instance.name!r}: {reason}; use --method best"
        raise _imported("_utils.errors:InputError")(problem)


sys.meta_path.insert(0, _FormerModules())
