"""The numerical study of Oh, Sourirajan and Ettl (2014): its instances, experiments, findings and figures."""

from ato_gym.study.experiments import EXPERIMENTS
from ato_gym.study.grids import paper_suite
from ato_gym.study.results import Study
from ato_gym.study.running import run_study

__all__ = ["EXPERIMENTS", "Study", "paper_suite", "run_study"]
