"""How much the noise still to come softens each row of the dual program, and choosing that by simulation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ato_gym._utils.progress import progress_bar
from ato_gym.baselines.bounds.no_noise import no_noise_bound
from ato_gym.baselines.search import Parameter, Values, in_turn, tune
from ato_gym.baselines.solvers.planning.dual_program import DualProgram, Row, Smoothing
from ato_gym.model.types import Array

_ENOUGH = 2e-3  # of what the noise costs: the least gain that is worth another round
_STEP = 0.3
_ROUNDS = 3


class Softness(NamedTuple):
    """Logarithms of the parts of a `Smoothing`. Capacities share those of orders."""

    stock_spread: float
    shortage_spread: float
    order_spread: float
    assembly_spread: float
    stock_mass: float
    order_mass: float
    assembly_mass: float
    forgetting: float  # the rate at which prices undo a shock's variance
    own_period: float  # the weight of the variance of a row's own period
    item_spread: Array | float = 0.0  # (I + J,) added for each component's stock and each product's shortage
    item_mass: Array | float = 0.0  # likewise; it sets the item's safety stock

    def smoothing(self, program: DualProgram) -> Smoothing:
        spread = np.zeros(len(program.kind))
        mass = np.zeros(len(program.kind))
        for kinds, log_spread, log_mass in (
            ([Row.STOCK], self.stock_spread, self.stock_mass),
            ([Row.SHORTAGE], self.shortage_spread, 0.0),
            ([Row.ORDER, Row.CAPACITY], self.order_spread, self.order_mass),
            ([Row.ASSEMBLY], self.assembly_spread, self.assembly_mass),
        ):
            spread[np.isin(program.kind, kinds)] = log_spread
            mass[np.isin(program.kind, kinds)] = log_mass
        items = np.isin(program.kind, [Row.STOCK, Row.SHORTAGE])
        spread[items] += self.item_spread
        mass[items] += self.item_mass
        memory = np.exp(-np.exp(self.forgetting))
        return Smoothing(np.exp(spread), np.exp(mass), float(memory), float(np.exp(self.own_period)))


# Where tuning starts: about the middle of where it ends on random systems.
FOR_POLICY = Softness(
    stock_spread=-0.87,
    shortage_spread=-0.62,
    order_spread=-0.62,
    assembly_spread=-1.52,
    stock_mass=0.3,
    order_mass=0.0,
    assembly_mass=0.0,
    forgetting=-1.42,
    own_period=0.0,
)
FOR_FIXED_DEMAND = FOR_POLICY._replace(forgetting=-4.0)  # No price undoes a shock.
FOR_BOUND = FOR_POLICY._replace(stock_spread=-1.22, shortage_spread=-0.32, order_spread=-1.52, forgetting=-3.02)


def tuned(
    program: DualProgram, profit: Callable[[Smoothing], float], start: Softness, trials: int, progress: bool
) -> Softness:
    """The softness with the highest `profit` in about so many `trials`. What all items share is searched first."""
    shared = {"stock_spread": 1, "shortage_spread": 1, "stock_mass": 1, "order_spread": 2, "order_mass": 3}
    shared |= {"forgetting": 4, "own_period": 4}
    if program.floored:
        shared |= {"assembly_spread": 2, "assembly_mass": 3}
    items = np.zeros(sum(program.bom.shape))
    stages = (
        {name: Parameter(getattr(start, name), steps * _STEP) for name, steps in shared.items()},
        {"item_mass": Parameter(items, 2 * _STEP), "item_spread": Parameter(items, _STEP)},
    )
    best = start
    with progress_bar(progress, "tuning", trials, "trial") as bar:

        def score(values: Values) -> float:
            bar.update()
            return profit(best._replace(**values).smoothing(program))  # type: ignore[arg-type]

        for parameters in stages:
            round_trials = 2 * sum(np.size(parameter.start) for parameter in parameters.values()) + 5
            if rounds := min(trials // round_trials, _ROUNDS):
                enough = _ENOUGH * abs(no_noise_bound(program.instance).value - score({}))
                found = tune(in_turn(score), parameters, rounds=rounds, halvings=0, enough=enough)
                best = best._replace(**found)  # type: ignore[arg-type]
                trials -= rounds * round_trials
    return best
