"""The rules near a given one, as named parameters for the search.

A few parameters are shared by all items, so they serve at any size. Items may also have parameters of their own.
Each is a change, in an average period. In the others a level follows the spread of the use over the lead time, and a
batch or a cap keeps its proportion. A component that costs nothing to keep is not tuned.
"""

import numpy as np

from ato_gym.baselines.policies.batches import on_menu
from ato_gym.baselines.policies.lead_time_demand import LeadTimeDemand, covered, usable, use_unit, use_variance
from ato_gym.baselines.policies.rules.policy import Rule, Settings, serving_order
from ato_gym.baselines.search import Parameter, Values
from ato_gym.model.formulas import overage_costs
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Array


class Neighbours:
    """Around `rule`, of the kind `name`. Only if it `rations` do the reserves move."""

    def __init__(self, instance: Instance, name: str, rations: bool, rule: Rule) -> None:
        self.instance, self.name, self.rule = instance, name, rule
        bom, demand = instance.bom, rule.settings.expected_demand
        self._periods = slice(len(demand))
        typical_use, typical_demand = np.hsplit(instance.typical_sizes[self._periods], [len(bom)])
        self._use = typical_use.mean(axis=0)
        moving = covered(instance, demand * instance.factor_spread @ bom.T)
        spread = np.hypot(LeadTimeDemand(instance, demand).spread, moving) + 0.1 * typical_use
        overage = overage_costs(instance).max(axis=0)
        self._is_tuned = (overage > 0) & (instance.upper @ bom.T > 0).any(axis=0)
        self._spread = spread.mean(axis=0) * self._is_tuned
        self._season = spread / spread.mean(axis=0)
        self._money = overage * (self._spread + (rule.settings.level - rule.settings.reorder_point).mean(axis=0) / 2)
        self._dearness = self._standardised(np.log(np.where(self._is_tuned, self._money, 1)))
        self._slowness = self._standardised(np.log1p(instance.mean_lead_time))

        # A step down from no cap must reach one that binds.
        loose = typical_use + np.sqrt(use_variance(instance, self._periods, demand))
        self._cap = np.where(np.isinf(rule.settings.cap), loose, rule.settings.cap)

        self._price_range = (instance.upper - instance.lower)[self._periods]
        if not instance.levels:  # Limits may be far apart, to mean none.
            self._price_range = np.minimum(self._price_range, 2 * typical_demand)
        self._usual_reserve = _usual_reserve(instance, self._use) if rations else np.zeros(bom.shape[1])

    def parameters(self, step: float, items: int) -> dict[str, Parameter]:
        """With steps of this share of each one's scale. So many `items` that matter most have their own parameters."""
        instance, settings = self.instance, self.rule.settings
        has_own, product_has_own = self._foremost(items)
        is_priced: AnyArray = self._price_range.max(axis=0) > 0
        unit = use_unit(instance) if instance.whole_units else 0.0
        menu = 1 / (instance.levels - 1) if instance.levels else 0.0

        def shared(applies: object, grain: float = 0.0) -> Parameter:
            return Parameter(0.0, step if applies else 0.0, grain=grain)

        def own(scale: Array, wanted: AnyArray, grain: Array | float) -> Parameter:
            return Parameter(np.zeros(len(scale)), np.where(wanted, step * scale, 0), grain=grain)

        size = np.zeros_like(self._use)
        if self.name != "base-stock":
            size = self._cap if self.name == "capped-base-stock" else settings.level - settings.reorder_point
            size = np.where(self._is_tuned, np.maximum(size.mean(axis=0), self._use), 0)
        several_parts = np.count_nonzero(instance.bom[self._is_tuned], axis=0) > 1
        return {
            "safety": shared(self._is_tuned.any()),
            "dear": shared(self._dearness.any()),
            "slow": shared(self._slowness.any()),
            "size": shared(size.any()),
            "price": Parameter(0.0, 0.4 * step if is_priced.any() else 0.0, grain=menu),
            "reserve": Parameter(0.0, 2 * step if self._usual_reserve.any() else 0.0),
            "own_safety": own(self._spread, has_own, unit),
            "own_size": own(size / 2, has_own, unit),
            "own_wait": own(self._spread, has_own & (self.name == "s-S"), unit),
            "kit_safety": own(np.ones(len(is_priced)), product_has_own & several_parts, 0.0),
            "own_price": own(0.4 * is_priced, product_has_own, menu),
            "own_reserve": own(self._usual_reserve, product_has_own, float(instance.whole_units)),
        }

    def at(self, change: Values) -> Rule:
        """The rule for these values of the `parameters`."""
        instance, periods, old = self.instance, self._periods, self.rule.settings
        demand = old.expected_demand + (change["price"] + change["own_price"]) * self._price_range
        demand = on_menu(instance, periods, np.clip(demand, instance.lower[periods], instance.upper[periods]))

        # When prices move the use, a safety stock and a batch follow its square root.
        old_use, use = old.expected_demand @ instance.bom.T, demand @ instance.bom.T
        growth = np.divide(use, old_use, out=np.ones_like(use), where=old_use > 0)
        safety = (old.reorder_point - covered(instance, old_use)) * np.sqrt(growth)
        deviations = change["safety"] + change["dear"] * self._dearness + change["slow"] * self._slowness
        deviations = deviations + (instance.bom > 0) @ change["kit_safety"]
        safety = safety + (deviations * self._spread + change["own_safety"]) * self._season
        point = usable(instance, covered(instance, use) + safety)

        factor = np.exp(change["size"] / 2 * self._is_tuned)
        level, cap = point, old.cap
        if self.name == "s-S":  # To wait is to lower the reorder point alone.
            batch = (old.level - old.reorder_point) * np.sqrt(growth) * factor + change["own_size"] * self._season
            level = point + usable(instance, np.maximum(batch, 0))
            point = np.minimum(point - usable(instance, change["own_wait"] * self._season), level)
        elif self.name == "capped-base-stock":
            unchanged = self._cap * np.maximum(growth, 0.1)
            moved = unchanged * factor + change["own_size"]
            cap = np.where(np.isinf(cap) & (moved >= unchanged), np.inf, usable(instance, np.maximum(moved, 0)))

        reserve = np.maximum(self.rule.reserve + change["reserve"] * self._usual_reserve + change["own_reserve"], 0)
        return Rule(Settings(point, level, cap, demand), reserve.round() if instance.whole_units else reserve)

    def _standardised(self, feature: Array) -> Array:
        """(I,) in standard deviations over the tuned components, each weighed by its money; zeros if all are alike."""
        if len(np.unique(feature[self._is_tuned].round(9))) < 2:
            return np.zeros_like(feature)
        centred = feature - np.average(feature, weights=self._money * self._is_tuned)
        return centred / np.sqrt(np.mean(centred[self._is_tuned] ** 2))

    def _foremost(self, count: int) -> tuple[AnyArray, AnyArray]:
        """(I,) and (J,) masks of so many items with the most money in stock. A product has its share of its parts'."""
        use = self.instance.bom * self.instance.typical_sizes[:, len(self._use) :].mean(axis=0)
        money = np.r_[self._money, self._money @ (use / np.maximum(use.sum(axis=1, keepdims=True), 1e-100))]
        is_foremost = np.argsort(np.argsort(-money, kind="stable")) < count
        return is_foremost[: len(self._use)], is_foremost[len(self._use) :]


def _usual_reserve(instance: Instance, use: Array) -> Array:
    """(J,) a period's use of the scarcest part that a product shares with a better one, in units of the product."""
    is_shared = serving_order(instance)[1]
    each = np.where(is_shared, use[:, None] / np.where(is_shared, instance.bom, 1), np.inf)
    return np.where(is_shared.any(axis=0), each.min(axis=0), 0)
