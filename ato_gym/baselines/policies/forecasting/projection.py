"""Stock projected under a forecast, until an order of now arrives. Arrays have the items first and N systems last."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ato_gym.baselines.policies.lead_time_demand import usual_lead_time
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Array, State

AMPLE = 10.0  # standard deviations of stock


class Outlook(NamedTuple):
    """(I, N) each but the last, for the period in which the part's order would arrive."""

    use: Array  # from now to the end of that period
    spread: Array  # the standard deviation of that use
    rate: Array  # the use in that period alone
    lacking: Array  # the most by which the part will have been short before
    matched: Array  # the mean cover of its products then
    cover: Array  # (H, J, N) standard deviations by which a product's scarcest part will last, of those still awaited


class PartSet:
    """Some of the components, with their rows of the bill of materials."""

    def __init__(self, instance: Instance, chosen: AnyArray) -> None:
        self.parts = np.flatnonzero(chosen)
        self.bom = sparse.csr_array(instance.bom[self.parts])
        self._squares, by_product = self.bom**2, self.bom.tocsc()
        self._products = np.flatnonzero(np.diff(by_product.indptr))
        self._entries, self._firsts = by_product.indices, by_product.indptr[self._products]

    def spread(self, variance: Array, common: Array) -> Array:
        """Of their use, given the products' (J, N) `variance` and the correlation that they have in `common`."""
        apart, together = self._squares @ variance, (self.bom @ np.sqrt(variance)) ** 2
        return np.sqrt(apart + common * (together - apart)) + 1e-100

    def scarcest(self, cover: Array) -> Array:
        """(J, N) the least `cover` among each product's parts in this set."""
        least = np.full((self.bom.shape[1], cover.shape[1]), AMPLE)
        if len(self._products):
            least[self._products] = np.minimum.reduceat(cover[self._entries], self._firsts)
        return np.clip(least, -AMPLE, AMPLE)


class Projection:
    def __init__(self, instance: Instance) -> None:
        self.instance, self.lead_time = instance, usual_lead_time(instance)
        self.periods = int(self.lead_time.max()) + 1
        self._arriving = [PartSet(instance, self.lead_time == ahead) for ahead in range(self.periods)]
        self._awaited = [PartSet(instance, self.lead_time > ahead) for ahead in range(self.periods)]

    def outlook(self, state: State, demand: Array, variance: Array, common: Array) -> Outlook:
        """For the (H, J, N) forecast `demand` of each period ahead, and the `variance` that it adds to the total."""
        use, spread, rate, lacking, matched = np.zeros((5, *state.inventory.T.shape))
        outlook = Outlook(use, spread, rate, lacking, matched, cover=np.empty(demand.shape))
        # The pipeline files an order under the latest period in which it can arrive.
        early = self.instance.lead_time - self.lead_time
        stock = state.inventory - state.backlog @ self.instance.bom.T
        if state.pipeline is not None and early.any():
            stock += (state.pipeline * (np.arange(self.instance.longest_lead_time)[:, None] < early)).sum(axis=1)
        stock, total, total_variance = stock.T.copy(), 0 * demand[0], 0 * demand[0]
        for ahead, (awaited, arriving) in enumerate(zip(self._awaited, self._arriving, strict=True)):
            total, total_variance = total + demand[ahead], total_variance + variance[ahead]
            parts = awaited.parts
            if state.pipeline is not None:
                stock[parts] += state.pipeline[:, ahead + early[parts], parts].T
            net = stock[parts] - awaited.bom @ total
            outlook.lacking[parts] = np.maximum(outlook.lacking[parts], -net)
            outlook.cover[ahead] = cover = awaited.scarcest(net / awaited.spread(total_variance, common))

            if len(parts := arriving.parts):
                outlook.use[parts], outlook.rate[parts] = arriving.bom @ total, arriving.bom @ demand[ahead]
                outlook.spread[parts] = arriving.spread(total_variance, common)
                weights = np.sqrt(total_variance) + 1e-100
                outlook.matched[parts] = arriving.bom @ (cover * weights) / (arriving.bom @ weights + 1e-300)
        return outlook
