"""The decoupling heuristic for a market that it takes on trust, estimates, or is told."""

import numpy as np

from ato_gym._utils.errors import InputError
from ato_gym.baselines.policies.batches import batch_holding, list_cost, on_menu, usable_capacity
from ato_gym.baselines.policies.heuristic import DecouplingHeuristic
from ato_gym.baselines.policies.lead_time_demand import periods_covered, usable, use_variance, usual_lead_time
from ato_gym.baselines.policies.markets.belief import Belief
from ato_gym.baselines.policies.markets.offers import best_offer, ranges, warn_of_narrow_prices
from ato_gym.baselines.two_stage import unit_cost
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.instances.states import checked_state
from ato_gym.model.types import Array, Decision, State


class TrustingHeuristic(DecouplingHeuristic):
    """The heuristic for the file's own market, whatever the episode drew."""

    @property
    def note(self) -> str:
        return "; ".join(filter(None, ["trusts the file's market", super().note]))


class _MarketHeuristic:
    """The heuristic's rules in a different market for each system, with no program solved per market.

    List prices are the best for the market. The safety stock is the file's, in proportion to the spread of demand;
    with additive noise that is what problem (4) gives.
    """

    def __init__(self, instance: InstanceLike, what: str) -> None:
        self.instance = instance = load_instance(instance)
        ranges(instance, what)
        if instance.moves:
            raise InputError(f"{what} does not follow drifting demand or a sales history; use forecasting")
        self._file = DecouplingHeuristic(instance)
        self._safety, self._demand = self._file.safety_stock, self._file.list_demand
        self._held, self._capacity = batch_holding(instance, instance.riskless_demand), usable_capacity(instance)

    def _decide(self, state: State, market: Array, belief: Belief | None = None) -> Decision:
        instance, t, bom, lead = self.instance, state.period, self.instance.bom, usual_lead_time(self.instance)
        lengths, chances = periods_covered(instance)
        limit = self._capacity[np.maximum(t - lead, 0), np.arange(len(bom))]
        offer = on_menu(instance, t, best_offer(instance, t, market, list_cost(instance, t) + self._held[t], limit))
        sizes = instance.typical_sizes[:, len(bom) :]
        level, variance, usual, more = np.zeros((4, len(offer), len(bom)))
        for ahead in range(lengths.max() if instance.endless else min(lengths.max(), instance.periods - t)):
            k, covered = t if instance.endless else t + ahead, (chances * (ahead < lengths)).sum(axis=0)
            later = self._demand[k] + (offer - self._demand[t]) * sizes[k] / sizes[t]
            demand = instance.true_demand(k, np.clip(later, instance.lower[k], instance.upper[k]), market)
            level = level + covered * (demand @ bom.T)
            variance = variance + covered * use_variance(instance, k, demand)
            usual = usual + covered * use_variance(instance, k, self._demand[k])
            more = np.where(ahead <= lead, (demand - self._demand[k]) @ bom.T, more)  # in the period of arrival
        if belief:  # An error in the factors is the same in every period, so it adds up.
            variance = variance + belief.doubt(t, offer) @ bom.T**2 * (lead + 1) ** 2
        level = level + self._safety[t] * np.sqrt(variance / np.where(usual, usual, np.inf))
        slack, extra, most = (part[t] for part in self._file.batches)
        extra = extra * np.maximum(1 + more / instance.typical_sizes[t, : len(bom)], 0)
        most = np.where(most < instance.capacity[t], np.clip(most + more, 0, instance.capacity[t]), most)
        level, most = usable(instance, level), np.minimum(usable(instance, most, up=True), instance.capacity[t])
        level, excess = self._file.order(state, np.maximum(level, 0), slack, extra, most)
        if (over := excess.any(axis=1)).any():
            available = instance.true_demand(t, offer[over], market[over]) @ bom.T + excess[over]
            offer[over] = on_menu(instance, t, best_offer(instance, t, market[over], unit_cost(instance, t), available))
        return Decision(level.reshape(state.inventory.shape), offer.reshape(state.backlog.shape))


class ToldHeuristic(_MarketHeuristic):
    """The heuristic that is told each episode's market. Where that is hidden it is a reference, not a contender."""

    needs_market = True
    note = "is told the market"

    def __init__(self, instance: InstanceLike) -> None:
        super().__init__(instance, "the told heuristic")
        warn_of_narrow_prices(self.instance)

    def decide(self, state: State) -> Decision:
        state = checked_state(self.instance, state)
        if state.market is None:
            raise InputError("the told heuristic needs the market's factors, and this state hides them")
        return self._decide(state, state.market.reshape(-1, *state.market.shape[-2:]))


class EstimatingHeuristic(_MarketHeuristic):
    """Estimate, then optimise: the heuristic for the market that its own prices and sales suggest.

    It adds safety stock for its doubt, and never tries a price just to learn. It remembers for as long as
    it meets the periods in turn.
    """

    has_memory = True
    note = "estimates the market from its own prices and sales"

    def __init__(self, instance: InstanceLike) -> None:
        super().__init__(instance, "the estimating heuristic")
        self.belief, self._expected = Belief(self.instance, 1), (0, 1)

    def decide(self, state: State) -> Decision:
        state = checked_state(self.instance, state).hidden()
        count = len(np.atleast_2d(state.backlog))
        if (state.period, count) != self._expected or state.period == 0:
            self.belief = Belief(self.instance, count)
        if state.period:
            self.belief.update(state)
        self._expected = state.period + 1, count
        return self._decide(state, self.belief.market, self.belief)
