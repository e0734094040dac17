"""The classical policy for demand that moves: forecast each product from its past, and order and price for that."""

from ato_gym.baselines.policies.forecasting.policy import ForecastingPolicy

__all__ = ["ForecastingPolicy"]
