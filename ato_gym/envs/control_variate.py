"""The control variate behind the shaped reward and the benchmark's narrow intervals.

It is the gain that one fixed decision makes in a period from an empty state, with instant supply, on the
same shock and factors as the real system. It moves with a good policy's luck, and no action changes it. The decision
is a closed-form newsvendor rule on the instance's data, so an agent that learns from it gets nothing from a baseline.
Its limits on the service level fix the released shaped reward, so that level stays apart from `model.formulas`.
"""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from ato_gym._kernels.simulator import Simulator, with_instant_supply
from ato_gym.model.arrays import Tensor, like, namespace
from ato_gym.model.formulas import overage_costs
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array, Decision, Luck, State


def component_noise(instance: Instance, demand: Array) -> tuple[Array, Array]:
    """(T, I) rough standard deviation, and largest excess, of component use around that of (T, J) `demand`."""
    use, eps, xi = demand @ instance.bom.T, instance.multiplicative, instance.additive
    variance, highest = xi.spread**2, xi.highest
    if instance.counts:
        variance = instance.counts.variance(demand)
        highest = 10 * np.sqrt(variance)
    spread = np.sqrt(variance @ instance.bom.T**2 + (eps.spread * use) ** 2)
    return spread, highest @ instance.bom.T + eps.highest * use


class NewsvendorControlVariate:
    def __init__(self, instance: Instance) -> None:
        alpha, bom, demand = instance.discount, instance.bom, instance.riskless_demand
        overage = overage_costs(instance)
        weight = np.maximum(alpha * instance.allocation_weight, 1e-12)
        # A component that runs out is taken from the product that loses least per unit of it.
        fallback = np.array([np.max(bom / row, axis=1) for row in weight])
        service = np.clip(1 - overage * fallback, 0.01, 0.99)
        spread, most = component_noise(instance, demand)
        safety = np.minimum(np.vectorize(NormalDist().inv_cdf)(service) * spread, most)
        self.decisions = np.hstack([demand @ bom.T + safety, demand])  # (T, I + J)
        self.simulator = Simulator(with_instant_supply(instance))

    def gain(self, period: int, shocks: Array, market: Array | None = None, factor: Array | None = None) -> Array:
        """(N,) gains on (N, 1 + J) shocks. The (N, 2, J) market is by default the file's own, and the factors 1."""
        return self.simulator.step(*self.situation(period, shocks, market, factor)).gain

    def situation(self, period: int, shocks: Tensor, market: Tensor, factor: Tensor) -> tuple[State, Decision, Luck]:
        """What the step is given, in the array library of `shocks`. The levels follow this period's factors."""
        xp, instance = namespace(shocks), self.simulator.instance
        decision = like(self.decisions, shocks)[period][None]
        level, demand = decision[:, : len(instance.bom)], decision[:, len(instance.bom) :]
        nothing = xp.zeros_like(shocks[:, 1:])
        empty = State(period, nothing[:, :1] * xp.zeros_like(level), nothing)
        if instance.vary:
            market = xp.stack([nothing + 1, nothing + 1], axis=1) if market is None else market
            empty = replace(empty, market=market, last_price=nothing, last_sales=nothing)
        if instance.moves:
            factor = nothing + 1 if factor is None else factor
            empty = replace(empty, factor=factor)
            level = level + ((factor - 1) * demand) @ like(instance.bom.T, shocks)
        if instance.history:
            empty = replace(empty, series=nothing, date=nothing[:, :1])
        return empty, Decision(level, demand), Luck(shocks, drift=xp.zeros_like(shocks) if instance.drift else None)
