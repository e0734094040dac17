"""Running SDDP until its policy, simulated, meets its bound, and remembering the result."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from ato_gym._utils.errors import InputError, positive, whole_number
from ato_gym._utils.progress import progress_bar
from ato_gym.baselines.bounds.no_noise import no_noise_bound, no_noise_seconds
from ato_gym.baselines.bounds.relaxation import relaxation_bound
from ato_gym.baselines.bracket import Bracket
from ato_gym.baselines.cache import cache_path, keep
from ato_gym.baselines.methods import require
from ato_gym.baselines.solvers.planning import planner_within
from ato_gym.baselines.solvers.planning.shortfall import has_shortfall_bound
from ato_gym.baselines.solvers.planning.solve import why_no_dual
from ato_gym.baselines.solvers.sddp.passes import PATHS, Passes
from ato_gym.baselines.solvers.sddp.policy import SddpPolicy
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.model.instance import Instance
from ato_gym.model.size import BUDGET
from ato_gym.simulation.evaluator import MonteCarloEvaluator

_WINDOW = 64 // PATHS  # iterations that the stopping rule averages
_CHECKS = 3  # Each that fails asks the cuts for thrice the precision.
_ITERATION_SECONDS = 2e-4  # for each period, times the square of the items
_MOST_EXCUSED = 4  # tolerances
_TRUSTS = (0.7, 0.4, 0.2, 0.1, 0.03, 0.0)
_TRIAL_STEPS, _CHECK_STEPS = 5_000, 30_000
_WHY_OPEN = {
    "converged": "SDDP converged, so the rest is within its tolerance or the error of sampling",
    "allocation": "the rest is the cost of the environment's allocation, which does not look ahead",
    "stalled": "SDDP's cuts have settled, yet its policy falls short of them; more scenarios may help",
    "time limit": "SDDP stopped at its time limit, so its bound is looser than it could be",
}


def solve_sddp(
    instance: InstanceLike,
    *,
    time_limit: float = 35.0,
    tolerance: float = 5e-4,
    scenarios: int = 1024,
    seed: int = 0,
    cache: bool = True,
    progress: bool = False,
) -> SddpPolicy:
    """A near-optimal policy, whose `bound` is a tight upper bound on any policy's expected profit.

    It has "converged" once the policy, played in the environment, earns within `tolerance` of the bound. Otherwise
    `stopped` and `bracket` say why not; the bound holds either way.
    time_limit: seconds of iterations. Compiling, the cheap bounds, a guide and the last simulation come on top.
    scenarios: Sobol points per period where the noise cannot be enumerated; the bound is then an estimate.
    cache: reuse and keep results in the folder $ATO_GYM_CACHE, by default the user's cache folder.
    """
    instance, time_limit = load_instance(instance), positive("time_limit", time_limit)
    require("sddp", instance)
    settings = (
        positive("tolerance", tolerance),
        whole_number("scenarios", scenarios, 2, 2**20),
        whole_number("seed", seed),
    )
    path = cache_path(solve_sddp, instance, *settings)
    if cache:
        with suppress(InputError):  # Not there yet, or damaged.
            policy = SddpPolicy.load(path, instance)
            if policy.stopped != "time limit" or policy.seconds >= time_limit:
                return policy
    with threadpool_limits(1):
        policy = _iterate(instance, time_limit, *settings, progress)
    if cache:
        keep(path, lambda: policy.save(path, overwrite=True))
    return policy


def sddp_seconds(instance: Instance) -> float:
    """Until the cuts settle or, where the dual bound cannot stand in for them, until the first few are made."""
    items = sum(instance.bom.shape)
    first_cuts = no_noise_seconds(instance) + _ITERATION_SECONDS * _WINDOW * instance.periods * items**2
    if first_cuts > BUDGET or instance.lost_sales:
        return first_cuts
    if instance.longest_lead_time or has_shortfall_bound(instance):
        return _settling_seconds(instance)
    return first_cuts


def _settling_seconds(instance: Instance) -> float:
    """Each entry of the state about doubles the cuts that are needed."""
    entries = sum(instance.bom.shape) + int(instance.in_transit.sum())
    return 0.014 * 2.0 ** min(entries, 100)


def _iterate(
    instance: Instance, time_limit: float, tolerance: float, scenarios: int, seed: int, progress: bool
) -> SddpPolicy:
    guide = None
    if _settling_seconds(instance) > BUDGET and not why_no_dual(instance):
        guide = planner_within(instance, time_limit, progress)
    passes = Passes(instance, scenarios, seed, guide)
    cheap = min(no_noise_bound(instance), relaxation_bound(instance), key=float)
    floor = 0.01 * passes.layout.unit * passes.layout.money  # for a bound near zero
    passes.iterate(0.0)  # This compiles the kernels, so the clock starts after it.
    began, iterations, checks = time.perf_counter(), 1, 0
    errors: list[float] = []

    def so_far() -> SddpPolicy:
        bound = replace(min(passes.final_bound(), cheap, key=float), kind="sddp")
        cuts = tuple(pool.cuts for pool in passes.plan_pools)
        return SddpPolicy(instance, cuts, bound, "time limit", iterations, time.perf_counter() - began)

    with progress_bar(progress, "SDDP", None, "it") as bar:
        while time.perf_counter() - began < time_limit:
            bound = min(passes.bound(), cheap.value)
            size = max(abs(bound), floor)
            wanted = tolerance * size / 3**checks
            errors, iterations = [*errors[1 - _WINDOW :], passes.iterate(wanted / 8)], iterations + 1
            bar.set_postfix_str(f"bound {bound:,.2f}, overstated by about {np.mean(errors):,.2f}", refresh=False)
            bar.update()
            if len(errors) < _WINDOW or np.mean(errors) > wanted:
                continue
            if passes.free:
                policy, checks = _checked(so_far(), passes, tolerance * size, seed), checks + 1
                if policy.stopped != "stalled" or checks == _CHECKS:
                    return policy
            passes.free, errors = True, []
    policy = _damped(so_far(), MonteCarloEvaluator.with_budget(instance, _TRIAL_STEPS, seed, "tune"))
    earned = MonteCarloEvaluator.with_budget(instance, _CHECK_STEPS, seed, "validate").profit(policy)
    return replace(policy, bracket=Bracket(policy.bound, "sddp", *earned, 0.0, _WHY_OPEN["time limit"]))


def _checked(policy: SddpPolicy, passes: Passes, allowed: float, seed: int) -> SddpPolicy:
    """The policy of settled cuts, with the verdict of simulation on whether it is within `allowed` of the bound."""
    for steps in (_CHECK_STEPS, 8 * _CHECK_STEPS):
        evaluator = MonteCarloEvaluator.with_budget(policy.instance, steps, seed, "validate")
        bracket = Bracket(policy.bound, "sddp", *evaluator.profit(policy))
        allocation = min(
            passes.allocation_cost(evaluator.transitions(policy)), max(bracket.width + bracket.width_ci95, 0)
        )
        excess, noise = bracket.width - allowed - 1.1 * allocation, 1.5 * bracket.width_ci95
        # Three standard errors are excused, unless they are wide enough to hide a failure. Then more is simulated.
        if not _MOST_EXCUSED * allowed < excess <= noise:
            break
    stopped = "allocation" if allocation > allowed else "converged"
    stopped = "stalled" if excess > min(noise, _MOST_EXCUSED * allowed) else stopped
    return replace(
        policy, stopped=stopped, bracket=replace(bracket, allocation=allocation, why_open=_WHY_OPEN[stopped])
    )


def _damped(policy: SddpPolicy, evaluator: MonteCarloEvaluator) -> SddpPolicy:
    """Unfinished cuts promise too much where none was made. Trust them only as far as that pays in simulation."""
    best, highest = policy, evaluator.profit(policy)[0]
    for trust in _TRUSTS:  # Profit is about concave in the trust, so the first fall ends the search.
        candidate = replace(policy, trust=trust)
        if (earned := evaluator.profit(candidate)[0]) <= highest:
            break
        best, highest = candidate, earned
    return best
