"""Following one run of a learner: its learning curve, logs and checkpoints."""

import time
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from ato_gym._utils.errors import InputError, SolverError
from ato_gym._utils.files import PathLike, to_npz
from ato_gym.agents.curve import LearningCurve
from ato_gym.agents.folder import CHECKPOINT, CHECKPOINT_FORMAT, RunFolder, is_finished
from ato_gym.agents.saved import TrainedAgent

if TYPE_CHECKING:
    from ato_gym.agents.learner import Learner

_MILESTONES = 20  # points on the learning curve, each with a checkpoint
_CHECKPOINT_SECONDS = 60.0  # the most that a kill can cost, between milestones too
_DIVERGED = "training diverged; lower the setting learning_rate"


class Run:
    def __init__(
        self,
        learner: "Learner",
        kind: str,
        past: dict[str, Any],
        folder: RunFolder | None,
        tensorboard: PathLike | None,
        bar: Any,
    ) -> None:
        self.learner, self.kind, self.seed, self.folder, self.bar = learner, kind, past["seed"], folder, bar
        self.curve, self.began = LearningCurve(learner.instance), time.perf_counter() - past["seconds"]
        self.curve.points += past["curve"]
        self.writer = None if tensorboard is None else _summary_writer(tensorboard)
        self.next_milestone, self.next_checkpoint = 0.0, 0.0

    def finish(self) -> TrainedAgent:
        try:
            if self.learner.remaining:
                self.learner.learn(self._on_progress)
            self.bar.update(self.bar.total - self.bar.n)
            return self._milestone()
        except KeyboardInterrupt:
            if self.folder is None:
                raise
            steps = self._milestone().steps
            kept = f"kept {steps:,} steps of training in {self.folder.draft}"
            raise KeyboardInterrupt(f"{kept}; add --resume to the same command to go on") from None
        finally:
            if self.writer:
                self.writer.close()

    def _on_progress(self) -> None:
        self.bar.update(self.learner.steps - self.bar.n)
        if self.learner.steps >= self.next_milestone:
            self.next_milestone = self.learner.steps + self.learner.settings["steps"] / _MILESTONES
            self._milestone()
        elif time.perf_counter() >= self.next_checkpoint:
            self._keep(self._agent())

    def _agent(self) -> TrainedAgent:
        learner, seconds = self.learner, time.perf_counter() - self.began
        record = (self.kind, learner.settings, self.seed, learner.steps, seconds, self.curve.points, learner.levels)
        return TrainedAgent(learner.network(), learner.instance, *record)

    def _keep(self, agent: TrainedAgent) -> None:
        self.next_checkpoint = time.perf_counter() + _CHECKPOINT_SECONDS
        if self.folder:
            arrays = self.learner.state()
            if not all(np.isfinite(array).all() for array in arrays.values()):
                raise SolverError(_DIVERGED)
            record = agent.to_parts()[0] | {"format": CHECKPOINT_FORMAT, "fingerprint": agent.instance.fingerprint}
            self.folder.keep({**agent.to_files(), CHECKPOINT: to_npz(record, arrays)}, is_finished(record))

    def _milestone(self) -> TrainedAgent:
        """Score the present policy, log it and save it."""
        learner, agent, points = self.learner, self._agent(), self.curve.points
        try:
            if not points or points[-1]["steps"] < learner.steps:
                self.curve.add(agent, learner.steps)
        except InputError:
            raise SolverError(_DIVERGED) from None
        profit = points[-1]["profit"]
        self.bar.set_postfix_str(f"profit {profit:,.1f}", refresh=False)
        if self.writer:
            for name, value in {"validation/profit": profit, **learner.metrics()}.items():
                self.writer.add_scalar(name, value, learner.steps)
        self._keep(agent)
        return agent


def _summary_writer(folder: PathLike) -> Any:
    if not find_spec("tensorboard"):
        raise InputError("logging needs TensorBoard: pip install tensorboard")
    from torch.utils.tensorboard import SummaryWriter

    return SummaryWriter(str(folder))
