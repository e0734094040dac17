"""Tuning levels by stochastic gradient descent, along simulated paths of demand. Every component gets its own slope.

Each period's levels are those of the stochastic program, on the demand that came before it. The shortages are allocated
period by period, as the environment does with continuous quantities. So this needs demand that waits, at fixed prices,
and certain lead times.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from ato_gym._kernels.allocation import allocate_with_slopes
from ato_gym._kernels.compiler import compiled
from ato_gym._kernels.sampling import derive_seed
from ato_gym.baselines.cache import cached
from ato_gym.baselines.lead_time_program import LeadTimeProgram
from ato_gym.baselines.policies.coordinated.levels import UNLIMITED, Settings, ample_stock, stage_levels
from ato_gym.baselines.policies.lead_time_demand import usable
from ato_gym.baselines.search import Values
from ato_gym.baselines.solvers.dp.size import why_backlog_grows
from ato_gym.model.formulas import newsvendor_level
from ato_gym.model.instance import Instance
from ato_gym.model.options import Option
from ato_gym.model.size import affordable
from ato_gym.model.types import Array

_OPTIONS = {Option.ENDLESS, Option.LEAD_TIMES, Option.WHOLE_UNITS, Option.PRIORITY, Option.FCFS}
_STEPS, _FEWEST_STEPS = 400, 50
_PERIODS = 256  # of a step's path
_POOL = 8_192  # periods of demand from which the paths are drawn
_STEP_SECONDS = 1.5e-7  # for each stage, group and product
_RATES = {"safety": 0.1, "threshold": 0.1, "response": 0.03, "softness": 0.01, "share": 0.03}
_LEAST = {"safety": -np.inf, "threshold": -np.inf, "response": 0.0, "softness": 0.02, "share": 1e-4}


def has_gradient(instance: Instance) -> bool:
    return instance.endless and instance.options <= _OPTIONS and not why_backlog_grows(instance)


def tuned_settings(instance: Instance) -> Values:
    """The `Settings` of `CoordinatedLevels`, by name."""
    program = LeadTimeProgram(instance)
    return _descend(program, partial(gradient, program), first_guess(program)._asdict())


def tuned_base_stock(instance: Instance) -> Array:
    """(I,) levels of the net position, for a rule that holds nothing back."""

    def base_stock(instance: Instance) -> Values:
        program = LeadTimeProgram(instance)
        first = {"safety": first_guess(program).safety}
        safety = _descend(program, partial(base_stock_gradient, program), first)["safety"] * program.spread
        levels, tuned = ample_stock(instance), program.components
        mean = instance.bom @ program.mean * (instance.lead_time + 1)
        levels[tuned] = mean[tuned] + safety[program.stage, program.group] * program.scale
        return {"levels": usable(instance, levels)}

    return cached(base_stock, instance)["levels"]


def _descend(
    program: LeadTimeProgram, slopes_at: Callable[[Values, Array], tuple[float, Values]], first: Values
) -> Values:
    """RMSProp with a falling rate, and the mean of the second half of its steps."""
    if not len(program.components):
        return first
    generator, pool = np.random.default_rng(derive_seed("solve", 1)), program.surprises(1, _POOL, 0)
    seconds = _STEP_SECONDS * program.holding.size * len(program.mean)
    steps = affordable(seconds, most=_STEPS, least=_FEWEST_STEPS, share=0.5)
    # A cheap part is seldom short, so the size of its slope is worked out and not measured.
    safety_square = program.holding * (program.holding + program.most / _PERIODS) * program.spread**2
    values = dict(first)
    squares = {name: np.zeros_like(value) for name, value in first.items()}
    means = {name: np.zeros_like(value) for name, value in first.items()}
    with threadpool_limits(1):
        for step in range(steps):
            path = pool[generator.integers(_POOL, size=_PERIODS + program.lead_time[0])]
            for name, slope in slopes_at(values, path)[1].items():
                squares[name] += (slope**2 - squares[name]) * max(1 / (step + 1), 0.01)
                size = np.sqrt(safety_square if name == "safety" else squares[name]) + 1e-100
                change = _RATES[name] * min(1.1 - step / steps, 1) * np.clip(slope / size, -5, 5)
                values[name] = np.maximum(values[name] - change, _LEAST[name])
                if step >= steps - steps // 2:
                    means[name] += values[name] / (steps // 2)
    return means


def first_guess(program: LeadTimeProgram) -> Settings:
    """About each group's newsvendor level, with its shortages on its cheapest products."""

    def safety_factor(overage: Array) -> Array:
        return newsvendor_level(0, np.ones_like(program.holding), np.minimum(overage, 0.7 * program.most), program.most)

    takes = program.bom > 0
    share = takes * (program.most[:, None] / np.where(takes, program.weight, 1)) ** 2 / np.sqrt(takes.sum(1))[:, None]
    return Settings(
        safety=safety_factor(1.5 * program.holding),
        threshold=0.7 * safety_factor(3 * program.holding.sum(axis=0)),
        response=np.full_like(program.holding, 0.7),
        softness=np.full((len(program.holding), 1), 0.3),
        share=0.7 * share,
    )


def base_stock_gradient(program: LeadTimeProgram, values: Values, path: Array) -> tuple[float, Values]:
    """As `gradient`, for levels that nothing lowers. A group's net stock is that of its scarcest member."""
    levels = np.where(program.holding > 0, values["safety"] * program.spread, UNLIMITED)
    used = np.cumsum(_use_by_stage(program, path)[::-1], axis=0)[::-1]
    members = levels[:, None] - used
    waiting, by_net = _shortage_cost(program, members.min(axis=0), path)
    is_scarcest = members.argmin(axis=0) == np.arange(len(levels))[:, None, None]
    by_level = program.holding + (by_net * is_scarcest).mean(axis=1)
    return float((program.holding * levels).sum()) + waiting, {"safety": by_level * program.spread}


def gradient(program: LeadTimeProgram, values: Values, path: Array) -> tuple[float, Values]:
    """The mean cost a period along a `path` of (periods, J) demand less its mean, and its slope in each setting."""
    settings, used = Settings(**values), _use_by_stage(program, path)
    net, stages, cost = np.full(used.shape[1:], UNLIMITED), [], 0.0
    for k in range(len(used)):
        stage = stage_levels(program, settings, k, net)
        stages.append((stage, stage.level < net[:, stage.ordered]))
        net[:, stage.ordered] = stage.level
        net -= used[k]
        cost += stage.level.mean(axis=0) @ program.holding[k, stage.ordered]
    waiting, by_net = _shortage_cost(program, net, path)

    by = Settings(*map(np.zeros_like, settings))
    for k, ((_, ordered, slower, short, root, held_up, unused), uncapped) in reversed(list(enumerate(stages))):
        spread, share = program.spread[k], settings.share[slower]
        by_level = by_net[:, ordered] + program.holding[k, ordered]
        by_net[:, ordered] = by_level * ~uncapped
        by_level = by_level * uncapped
        by.safety[k, ordered] = by_level.sum(axis=0) * spread[ordered]
        by.response[k, ordered] = -(by_level * unused).sum(axis=0)
        by_square = -(by_level * settings.response[k, ordered]) @ program.bom[ordered] / (held_up + 1e-100)
        by.share[slower] += share * ((short**2).T @ by_square) * (program.bom[slower] > 0)
        by_short = short * (by_square @ share.T**2) / root
        by.softness[k] = settings.softness[k] * by_short.sum(axis=0) @ spread[slower] ** 2 / 2
        by_lack = by_short * short
        by.threshold[k, slower] = by_lack.sum(axis=0) * spread[slower]
        by_net[:, slower] -= by_lack
    return cost + waiting, {name: slope / len(net) for name, slope in by._asdict().items()}


def _use_by_stage(program: LeadTimeProgram, path: Array) -> Array:
    """(K, N, G) the use, less its mean, from each stage to the next, before each of the path's last N periods."""
    longest = program.lead_time[0]
    count, total = len(path) - longest, np.vstack([0 * path[0], path.cumsum(axis=0)]) @ program.bom.T
    starts = longest - program.lead_time
    ends = starts + program.periods
    return np.array([total[end:][:count] - total[start:][:count] for start, end in zip(starts, ends, strict=True)])


def _shortage_cost(program: LeadTimeProgram, net: Array, path: Array) -> tuple[float, Array]:
    """The mean cost a period beyond holding the (N, G) `net` stock, and the slopes of its sum in that stock."""
    demand = np.maximum(path[-len(net) :] + program.mean, 0)
    cost, slopes = _waiting(program.bom, program.holding.sum(axis=0), program.weight, net, demand)
    return cost / len(net), slopes


@compiled
def _waiting(bom: Array, holding: Array, weight: Array, net: Array, demand: Array) -> tuple[float, Array]:
    """The sum of w's over periods with this (T, G) net stock and (T, J) demand, and its slopes in the net stock.

    No stock is negative. So a net stock that is below minus all that is owed saves no more holding, and is charged.
    """
    owed, slopes, later = demand.copy(), np.zeros_like(net), np.zeros_like(demand)
    backlog, cost = np.zeros(len(weight)), 0.0
    for t in range(len(net)):
        owed[t] += backlog
        backlog, charge = _allocate(bom, holding, weight, weight, net[t], owed[t], slopes[t], later[t])
        cost += (weight * backlog).sum() + charge
    for t in range(len(net) - 2, -1, -1):
        if np.abs(later[t + 1]).max() > 1e-9 * weight.max():  # What is owed then matters, and not only what is short.
            _allocate(bom, holding, weight, weight + later[t + 1], net[t], owed[t], slopes[t], later[t])
    return cost, slopes


@compiled
def _allocate(
    bom: Array, holding: Array, weight: Array, value: Array, net: Array, owed: Array, by_net: Array, by_owed: Array
) -> tuple[Array, float]:
    """The backlog s that problem (6) leaves, and the charge. Writes the slopes of value's plus that charge.

    It looks only at the groups that are short.
    """
    backlog, rows = np.zeros(len(owed)), np.flatnonzero(net < 0)
    if not len(rows):
        return backlog, 0.0
    columns = np.flatnonzero(bom[rows].sum(axis=0))
    part, height, width = np.ascontiguousarray(bom[rows][:, columns]), len(rows), len(columns)
    stock, out = net[rows] + (part * owed[columns]).sum(axis=1), np.zeros((1, 2 * width + height))
    tableau, labels = np.zeros((height + 2, width + 1)), np.zeros(height + width, np.int64)
    weights, demand, values = weight[columns][None], owed[columns][None], value[columns][None]
    allocate_with_slopes(part, weights, np.maximum(stock, 0.0)[None], demand, values, out, tableau, labels)
    for r, g in enumerate(rows):
        by_net[g] = -holding[g] if stock[r] < 0 else -out[0, width + r]
    for c, j in enumerate(columns):
        backlog[j] = owed[j] - out[0, c]
        by_owed[j] = value[j] - out[0, width + height + c] + (by_net[rows] * part[:, c]).sum()
    return backlog, (holding[rows] * np.maximum(-stock, 0.0)).sum()
