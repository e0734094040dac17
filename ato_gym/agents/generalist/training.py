"""Training on generated systems, and tuning on one. Both save as they go, and go on where they were stopped."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ato_gym._kernels.sampling import derive_seed
from ato_gym._utils.errors import InputError, whole_number
from ato_gym._utils.files import PathLike, to_json, to_npz
from ato_gym._utils.progress import progress_bar
from ato_gym.agents.folder import CHECKPOINT, GENERALIST, RunFolder, run_folder
from ato_gym.agents.generalist.evolution import Moments, Trials
from ato_gym.agents.generalist.network import by_layer, first_weights
from ato_gym.agents.generalist.policy import FORMAT, Generalist, shipped_weights
from ato_gym.agents.generalist.systems import training_system
from ato_gym.instances.loading import InstanceLike, load_instance, with_split
from ato_gym.model.types import Array

SYSTEMS = 1_400  # of the shipped training
_TUNING_WORK = 240_000_000  # periods times items by default, which take about six minutes
_RATE = 0.027  # the first step in each weight, for a gradient that is all noise
_SPREAD = 0.17  # of the trial weights at the end; twice this at first
_DECAY = 0.005  # of the weights, relative to the rate
_MEMORY = 200  # updates over which the moments of the inputs are averaged
_SAVE_EVERY = 10  # updates


class _Progress(NamedTuple):
    done: int  # updates
    weights: Array
    moments: Moments


def train_generalist(
    out: PathLike, *, systems: int = SYSTEMS, seed: int = 0, overwrite: bool = False, progress: bool = False
) -> None:
    """Train new weights, with one update on each of so many generated systems. The defaults give the shipped ones."""
    run = {"updates": whole_number("systems", systems, 1), "seed": seed}
    weights = first_weights(np.random.default_rng(derive_seed("train", seed)))
    with run_folder(out) as folder:
        start = _start(folder, run, weights, overwrite)
        _ascend(folder, run, start, lambda k: Trials(training_system(k)), progress)


def tune(
    instance: InstanceLike,
    out: PathLike,
    *,
    steps: int | None = None,
    seed: int = 0,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> Generalist:
    """Go on from the shipped weights for about `steps` periods of one instance, and save the result in `out`.

    The same call takes up a stopped run. With `resume` there must be one, and its steps and seed are used.
    """
    instance = with_split(load_instance(instance), "train")
    trials = Trials(instance)
    steps = _TUNING_WORK // sum(instance.bom.shape) if steps is None else whole_number("steps", steps, 1)
    run = {"instance": instance.fingerprint, "updates": -(-steps // trials.steps), "seed": seed}
    with run_folder(out) as folder:
        if resume:
            run = (folder.stopped_run() or {}).get("run", {})
            if run.get("instance") != instance.fingerprint:
                raise InputError(f"{out} holds no stopped run of the generalist on this instance")
        start = _start(folder, run, shipped_weights(trials.view), overwrite and not resume)
        _ascend(folder, run, start, lambda k: trials, progress)
    return Generalist(instance, out)


def _start(folder: RunFolder, run: dict[str, Any], weights: Array, overwrite: bool) -> _Progress:
    """Where a stopped run with these settings got to, or else the beginning."""
    stopped = None if overwrite else folder.stopped_run()
    if stopped is None:
        folder.begin(overwrite)
        return _Progress(0, weights, {name: np.eye(len(table)) for name, table in by_layer(weights).items()})
    if stopped.get("run") != run:
        raise InputError(f"{folder.path} holds an unfinished run with other settings; add --resume, or --overwrite")
    arrays = folder.resume()[1]
    return _Progress(stopped["done"], arrays.pop("weights"), arrays)


def _ascend(
    folder: RunFolder, run: dict[str, Any], now: _Progress, trials: Callable[[int], Trials], progress: bool
) -> None:
    """Gradient ascent, slowing to a stop in the second half. Stopping and going on changes no result."""
    updates = run["updates"]
    try:
        with progress_bar(progress, "training the generalist", updates, "update", now.done) as bar:
            for k in range(now.done, updates):
                if k and k % _SAVE_EVERY == 0:
                    _keep(folder, run, now)
                rng = np.random.default_rng([derive_seed("train", run["seed"]), k])
                pace = min(2 * (1 - k / updates), 1)
                ascent, met = trials(k).ascent(now.weights, now.moments, _SPREAD * (1 + pace), rng)
                moments = {name: x + (met[name] - x) / min(k + 2, _MEMORY) for name, x in now.moments.items()}
                now = _Progress(k + 1, now.weights + _RATE * pace * (ascent - _DECAY * now.weights), moments)
                bar.update()
    except KeyboardInterrupt:
        _keep(folder, run, now)
        kept = f"kept {now.done:,} of {updates:,} updates in {folder.draft}"
        raise KeyboardInterrupt(f"{kept}; add --resume to the same command to go on") from None
    _keep(folder, run, now)


def _keep(folder: RunFolder, run: dict[str, Any], now: _Progress) -> None:
    record = {"format": FORMAT, "run": run, "done": now.done}
    weights = to_json(record | {"weights": now.weights.round(5)})
    checkpoint = to_npz(record, {"weights": now.weights, **now.moments})
    folder.keep({GENERALIST: weights, CHECKPOINT: checkpoint}, finished=now.done == run["updates"])
