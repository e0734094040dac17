"""The tuned planner and the tuned dual bound, each within a time limit and kept on disk."""

import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from ato_gym._utils.errors import InputError, positive
from ato_gym._utils.intervals import half_width
from ato_gym._utils.progress import progress_bar
from ato_gym.baselines.bracket import Bound
from ato_gym.baselines.cache import cached
from ato_gym.baselines.methods import require, why_unsupported
from ato_gym.baselines.solvers.planning.dual import DualPaths
from ato_gym.baselines.solvers.planning.dual_program import DualProgram
from ato_gym.baselines.solvers.planning.policy import Planner, first_prices
from ato_gym.baselines.solvers.planning.tuning import climb, directions, smoothing_at, start
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array
from ato_gym.simulation.evaluator import MonteCarloEvaluator

_TUNING_SECONDS = 20.0
_PRECISION = 1.5e-4  # of the profit: the least gain worth another round of tuning, and the interval of the bound
_LEAST_PATHS = 8
_POLICY_STEPS, _DUAL_STEPS = 8_000, 1_500  # periods simulated for one trial


def why_no_planner(instance: Instance) -> str | None:
    """Why there is neither a planner nor a dual bound for `instance`, or None."""
    if reason := why_unsupported("planner", instance):
        return reason
    network = DualProgram(instance)
    if not network.is_feasible(first_prices(network, smoothing_at(network, start(network, bound=True)))):
        return "its costs are too extreme for the shadow prices to converge; use --method sddp"
    return None


def _network(instance: Instance, method: str) -> DualProgram:
    require(method, instance)
    if reason := why_no_planner(instance):
        raise InputError(f"{method} does not apply to {instance.name!r}: {reason}")
    return DualProgram(instance)


def solve_planner(instance: InstanceLike, *, time_limit: float = _TUNING_SECONDS, progress: bool = False) -> Planner:
    """A policy that plans ahead with shadow prices, tuned by simulation for at most about `time_limit` seconds."""
    network = _network(load_instance(instance), "planner")

    def planner(instance: Instance, seconds: float) -> dict[str, Array]:
        evaluator = MonteCarloEvaluator.with_budget(instance, _POLICY_STEPS, 1, "tune")

        def profit(point: Array) -> float:
            return evaluator.profit(Planner(network, smoothing_at(network, point)))[0]

        return {"point": _tuned(network, profit, False, seconds, progress)}

    point = cached(planner, network.instance, positive("time_limit", time_limit))["point"]
    return Planner(network, smoothing_at(network, point))


def planner_within(instance: Instance, time_limit: float, progress: bool) -> Planner:
    """The planner for a solver that has `time_limit` seconds in all."""
    return solve_planner(instance, time_limit=min(_TUNING_SECONDS, time_limit / 5), progress=progress)


def dual_bound(instance: InstanceLike, *, time_limit: float = 72.0, progress: bool = False) -> Bound:
    """An upper bound from simulated shadow prices. At most half the time goes to tuning, on paths of its own.

    Where paths are too slow for that, it is not tuned.
    """
    network = _network(load_instance(instance), "dual-bound")

    def dual(instance: Instance, seconds: float) -> dict[str, float]:
        paths, count = DualPaths(network), max(_DUAL_STEPS // instance.periods, 16)

        def tightness(point: Array) -> float:
            return -float(paths.values(smoothing_at(network, point), count, 0).mean())

        smoothing = smoothing_at(network, start(network, bound=True))
        paths.values(smoothing, 1, 0)  # Compiling does not count.
        began = time.perf_counter()
        paths.values(smoothing, 1, 0)
        deadline, affordable = began + seconds, seconds / (time.perf_counter() - began)
        if affordable > 4 * count:
            smoothing = smoothing_at(network, _tuned(network, tightness, True, seconds / 2, progress))
        batch = 8 * count if affordable > 4 * count else max(int(affordable / 2), _LEAST_PATHS)
        values = paths.values(smoothing, batch, 1)
        with progress_bar(progress, "dual bound", None, "path", len(values)) as bar:
            while half_width(values) > _PRECISION * abs(values.mean()) and time.perf_counter() < deadline:
                values = np.r_[values, paths.values(smoothing, batch, len(values))]
                bar.update(batch)
        return {"value": values.mean(), "ci95": half_width(values)}

    with threadpool_limits(1):
        solved = cached(dual, network.instance, positive("time_limit", time_limit))
    return Bound(float(solved["value"]), float(solved["ci95"]), False, "dual")


def _tuned(network: DualProgram, score: Callable[[Array], float], bound: bool, seconds: float, progress: bool) -> Array:
    first = start(network, bound)
    enough = _PRECISION * abs(score(first))
    with (
        threadpool_limits(1),
        progress_bar(progress, f"tuning the {'bound' if bound else 'planner'}", None, "trial") as bar,
    ):

        def counted(point: Array) -> float:
            bar.update()
            return score(point)

        return climb(counted, first, directions(network, not bound), enough, time.perf_counter() + seconds)
