"""Operations-research baselines: policies, upper bounds and the optimum. Nothing here needs torch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ato_gym.baselines.best import BestPolicy, solve_best, tight_bound
    from ato_gym.baselines.bound import upper_bound
    from ato_gym.baselines.bounds.decomposition import decomposition_bound
    from ato_gym.baselines.bounds.markets import markets_bound
    from ato_gym.baselines.bounds.relaxation import RelaxationPolicy
    from ato_gym.baselines.bounds.stochastic_program import stochastic_program_bound
    from ato_gym.baselines.bracket import Bound, Bracket, known_bracket
    from ato_gym.baselines.policies.base_stock import BaseStockPolicy
    from ato_gym.baselines.policies.coordinated import CoordinatedHeuristic
    from ato_gym.baselines.policies.forecasting import ForecastingPolicy
    from ato_gym.baselines.policies.heuristic import DecouplingHeuristic, ListPricePolicy, NoSafetyStockPolicy
    from ato_gym.baselines.policies.markets import EstimatingHeuristic, ToldHeuristic, TrustingHeuristic
    from ato_gym.baselines.policies.rules import ServiceLevelPolicy, tuned_rationing, tuned_rule
    from ato_gym.baselines.policies.structure import last_period_policy
    from ato_gym.baselines.policies.w_model import WModelPricing
    from ato_gym.baselines.registry import register_learner, register_policy
    from ato_gym.baselines.solvers.dp import DpPolicy, solve_dp
    from ato_gym.baselines.solvers.exact import Optimum, expected_profit, solve_exact
    from ato_gym.baselines.solvers.planning import dual_bound, solve_planner
    from ato_gym.baselines.solvers.sddp import SddpPolicy, solve_sddp
    from ato_gym.model.options import Option

# Imported on first use, so that a command loads only the solvers that it runs.
_HOMES = {
    "baselines.best": "BestPolicy solve_best tight_bound",
    "baselines.bound": "upper_bound",
    "baselines.bounds.decomposition": "decomposition_bound",
    "baselines.bounds.markets": "markets_bound",
    "baselines.bounds.relaxation": "RelaxationPolicy",
    "baselines.bounds.stochastic_program": "stochastic_program_bound",
    "baselines.bracket": "Bound Bracket known_bracket",
    "baselines.registry": "register_learner register_policy",
    "baselines.policies.base_stock": "BaseStockPolicy",
    "baselines.policies.coordinated": "CoordinatedHeuristic",
    "baselines.policies.forecasting": "ForecastingPolicy",
    "baselines.policies.heuristic": "DecouplingHeuristic ListPricePolicy NoSafetyStockPolicy",
    "baselines.policies.markets": "EstimatingHeuristic ToldHeuristic TrustingHeuristic",
    "baselines.policies.rules": "ServiceLevelPolicy tuned_rationing tuned_rule",
    "baselines.policies.structure": "last_period_policy",
    "baselines.policies.w_model": "WModelPricing",
    "baselines.solvers.dp": "DpPolicy solve_dp",
    "baselines.solvers.exact": "Optimum expected_profit solve_exact",
    "baselines.solvers.planning": "dual_bound solve_planner",
    "baselines.solvers.sddp": "SddpPolicy solve_sddp",
    "model.options": "Option",
}
__all__ = [
    "BaseStockPolicy",
    "BestPolicy",
    "Bound",
    "Bracket",
    "CoordinatedHeuristic",
    "DecouplingHeuristic",
    "DpPolicy",
    "EstimatingHeuristic",
    "ForecastingPolicy",
    "ListPricePolicy",
    "NoSafetyStockPolicy",
    "Optimum",
    "Option",
    "RelaxationPolicy",
    "SddpPolicy",
    "ServiceLevelPolicy",
    "ToldHeuristic",
    "TrustingHeuristic",
    "WModelPricing",
    "decomposition_bound",
    "dual_bound",
    "expected_profit",
    "known_bracket",
    "last_period_policy",
    "markets_bound",
    "register_learner",
    "register_policy",
    "solve_best",
    "solve_dp",
    "solve_exact",
    "solve_planner",
    "solve_sddp",
    "stochastic_program_bound",
    "tight_bound",
    "tuned_rationing",
    "tuned_rule",
    "upper_bound",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"ato_gym.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
