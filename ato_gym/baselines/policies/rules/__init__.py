"""The simple ordering rules of practice: set from service levels, or with the best parameters that a search finds."""

from ato_gym.baselines.policies.rules.policy import RULES, RationingPolicy, RulePolicy
from ato_gym.baselines.policies.rules.service_level import ServiceLevelPolicy
from ato_gym.baselines.policies.rules.tuning import tuned_rationing, tuned_rule

__all__ = ["RULES", "RationingPolicy", "RulePolicy", "ServiceLevelPolicy", "tuned_rationing", "tuned_rule"]
