"""The dual of `LeadTimeProgram`, estimated along random paths of shadow prices."""

import math

import numpy as np
from threadpoolctl import threadpool_limits

from ato_gym._kernels.sampling import derive_seed
from ato_gym._utils.intervals import half_width
from ato_gym._utils.progress import progress_bar
from ato_gym.baselines.bounds.stochastic_program.prices import LAST_SWEEPS, SWEEPS, Prices
from ato_gym.baselines.bracket import Bound
from ato_gym.baselines.cache import cached
from ato_gym.baselines.lead_time_program import LeadTimeProgram, stratified
from ato_gym.baselines.methods import require
from ato_gym.baselines.solvers.dp.size import why_backlog_grows
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.model.instance import Instance
from ato_gym.model.size import affordable
from ato_gym.model.types import Array

_KIND = "stochastic-program"
_REPLICATES = 12
_MOST_SCENARIOS = 300_000  # of one stage, in all paths and replicates
_SAMPLE = 1_024  # scenarios of one stage on one path; fewer would miss the rare shortages
_LEAST_SAMPLE = 64
_ENTRY_SECONDS = 1e-9  # to sweep one entry of the bill of materials in one scenario. A group counts as ten.


def stochastic_program_bound(instance: InstanceLike, *, progress: bool = False) -> Bound:
    """An upper bound on the profit per period, for any allocation. It takes seconds, and is kept on disk.

    Its `value` is the upper end of the 95% interval, since with one product the estimate is the optimum itself.
    """
    instance = load_instance(instance)
    require("stochastic-program-bound", instance)
    if reason := why_backlog_grows(instance):
        return Bound(math.inf, 0.0, True, _KIND, reason)

    def costs(instance: Instance, most_scenarios: int) -> dict[str, Array]:
        with threadpool_limits(1):
            return {"costs": least_costs(LeadTimeProgram(instance), most_scenarios, progress)}

    least = cached(costs, instance, _MOST_SCENARIOS)["costs"]
    mean = instance.lower[0]
    margin = (instance.price(0, mean) - instance.assembly_cost[0] - instance.parts_cost[0]) @ mean
    ci95 = half_width(least)
    return Bound(float(margin - max(least.mean() - ci95, 0)), ci95, not least.any(), _KIND)


def least_costs(program: LeadTimeProgram, most_scenarios: int, progress: bool) -> Array:
    """Independent numbers whose expectation is at most the holding and shortage cost a period of any policy."""
    costs = np.zeros(_REPLICATES)
    if not (stages := len(program.periods)):
        return costs
    sample, paths = _sample_and_paths(program, most_scenarios)
    prices = Prices(program)
    generator = np.random.default_rng(derive_seed("solve", 2))
    with progress_bar(progress, "bound", _REPLICATES * paths, "path") as bar:
        for replicate in range(_REPLICATES):
            first = 2 + replicate * stages
            samples = [program.surprises(periods, sample, first + k) for k, periods in enumerate(program.periods)]
            uses = [demand @ program.bom.T for demand in samples]
            for picks in np.transpose([stratified(generator, paths) for _ in range(stages)]):
                costs[replicate] += prices.along_path(samples, uses, picks) / paths
                bar.update()
    return costs


def _sample_and_paths(program: LeadTimeProgram, most_scenarios: int) -> tuple[int, int]:
    """The scenarios of a stage, which Sobol points want to be a power of two, and the paths of a replicate."""
    stages = len(program.periods)
    entries = np.count_nonzero(program.bom) + 10 * len(program.bom)
    seconds = _ENTRY_SECONDS * entries * (SWEEPS * stages + LAST_SWEEPS)
    scenarios = affordable(seconds, most=most_scenarios, share=0.25) / _REPLICATES
    wanted = scenarios if stages == 1 else min(scenarios, _SAMPLE)  # One stage has no paths to choose among.
    sample = max(2 ** round(math.log2(wanted)), _LEAST_SAMPLE)
    return sample, max(round(scenarios / sample), 1)
