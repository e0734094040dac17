"""`tight_bound` is in `best`."""

from ato_gym.baselines.best import tight_bound  # noqa: F401
