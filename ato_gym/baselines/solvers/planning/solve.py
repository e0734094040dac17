"""The tuned planner and the tuned dual bound, each within a time limit and kept on disk."""

import numpy as np
from threadpoolctl import threadpool_limits

from ato_gym._utils.errors import InputError, positive
from ato_gym._utils.intervals import half_width
from ato_gym._utils.progress import progress_bar
from ato_gym.baselines.bracket import Bound
from ato_gym.baselines.cache import cached
from ato_gym.baselines.methods import require, why_unsupported
from ato_gym.baselines.solvers.planning.dual import DualPaths
from ato_gym.baselines.solvers.planning.dual_program import DualProgram, Smoothing
from ato_gym.baselines.solvers.planning.plans import first_prices
from ato_gym.baselines.solvers.planning.policy import Planner
from ato_gym.baselines.solvers.planning.shortfall import has_shortfall_bound, shortfall_bound
from ato_gym.baselines.solvers.planning.smoothing import FOR_BOUND, FOR_FIXED_DEMAND, FOR_POLICY, Softness, tuned
from ato_gym.baselines.solvers.planning.work import LEAST_PATHS, dual_path_seconds, planner_episode_seconds
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.model.instance import Instance
from ato_gym.simulation.evaluator import MonteCarloEvaluator

_TUNING_SECONDS = 20.0
_PRECISION = 1.5e-4  # of the bound: an interval that needs no more paths
_TRIALS = 100  # that tuning aims for, with shorter trials if need be
_POLICY_STEPS = 8_000  # periods simulated for one trial, at most
_DUAL_STEPS = 1_500


def why_no_planner(instance: Instance) -> str | None:
    """Why there is no planner for `instance`, or None."""
    return why_unsupported("planner", instance)


def why_no_dual(instance: Instance) -> str | None:
    """The bound also needs first prices that leave no slack negative."""
    if reason := why_no_planner(instance):
        return reason
    program = DualProgram(instance)
    if not program.is_feasible(first_prices(program, FOR_BOUND.smoothing(program))):
        return "its costs are too extreme for the shadow prices to converge; use --method sddp"
    return None


def _effort(instance: Instance, seconds: float, episode_seconds: float, most_steps: int) -> tuple[int, int]:
    """How many trials fit in `seconds`, and the episodes of each."""
    affordable = seconds / episode_seconds
    episodes = max(int(min(affordable / _TRIALS, most_steps / instance.periods)), LEAST_PATHS)
    return min(int(affordable / episodes), 3 * _TRIALS), episodes


def solve_planner(instance: InstanceLike, *, time_limit: float = _TUNING_SECONDS, progress: bool = False) -> Planner:
    """A policy that plans ahead with shadow prices, tuned by simulation for at most about `time_limit` seconds."""
    instance = load_instance(instance)
    require("planner", instance)
    program = DualProgram(instance)

    def planner(instance: Instance, trials: int, episodes: int) -> dict[str, object]:
        evaluator = MonteCarloEvaluator(instance, episodes, 2, "tune")

        def profit(smoothing: Smoothing) -> float:
            return evaluator.profit(Planner(program, smoothing))[0]

        start = FOR_POLICY if instance.priced else FOR_FIXED_DEMAND
        return tuned(program, profit, start, trials, progress)._asdict()

    effort = _effort(instance, positive("time_limit", time_limit), planner_episode_seconds(instance), _POLICY_STEPS)
    with threadpool_limits(1):
        softness = Softness(**cached(planner, instance, *effort))  # type: ignore[arg-type]
    return Planner(program, softness.smoothing(program))


def planner_within(instance: Instance, time_limit: float, progress: bool) -> Planner:
    """The planner for a solver that has `time_limit` seconds in all."""
    return solve_planner(instance, time_limit=min(_TUNING_SECONDS, time_limit / 3), progress=progress)


def dual_bound(instance: InstanceLike, *, time_limit: float = 72.0, progress: bool = False) -> Bound:
    """An upper bound from simulated shadow prices. At most half the time goes to tuning, on paths of its own."""
    instance, time_limit = load_instance(instance), positive("time_limit", time_limit)
    require("dual-bound", instance)
    if reason := why_no_dual(instance):
        raise InputError(f"dual-bound does not apply to {instance.name!r}: {reason}")

    def dual(instance: Instance, seconds: float) -> dict[str, float]:
        if has_shortfall_bound(instance):
            return shortfall_bound(planner_within(instance, seconds, progress), seconds, progress)
        return _along_paths(DualProgram(instance), seconds, progress)

    with threadpool_limits(1):
        solved = cached(dual, instance, time_limit)
    return Bound(float(solved["value"]), float(solved["ci95"]), False, "dual")


def _along_paths(program: DualProgram, seconds: float, progress: bool) -> dict[str, float]:
    """The bound's `value` and `ci95`, from as many paths as its precision needs and half the time allows."""
    paths, path_seconds = DualPaths(program), dual_path_seconds(program.instance)
    trials, count = _effort(program.instance, seconds / 2, path_seconds, _DUAL_STEPS)

    def tightness(smoothing: Smoothing) -> float:
        return -float(paths.values(smoothing, count, seed=0).mean())

    smoothing = tuned(program, tightness, FOR_BOUND, trials, progress).smoothing(program)
    most = max(int(seconds / 2 / path_seconds), LEAST_PATHS)
    values = paths.values(smoothing, min(8 * count, most), seed=1)
    with progress_bar(progress, "dual bound", None, "path", len(values)) as bar:
        while half_width(values) > _PRECISION * abs(values.mean()) and len(values) < most:
            more = paths.values(smoothing, min(8 * count, most - len(values)), seed=len(values))
            values = np.concatenate([values, more])
            bar.update(len(more))
    return {"value": values.mean(), "ci95": half_width(values)}
