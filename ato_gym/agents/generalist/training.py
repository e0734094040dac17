"""Training on generated systems, and tuning on one. Both save as they go, and go on where they were stopped."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from ato_gym._kernels.sampling import derive_seed
from ato_gym._utils.errors import InputError, SolverError, whole_number
from ato_gym._utils.files import PathLike, to_json, to_npz
from ato_gym._utils.progress import progress_bar
from ato_gym.agents.config import settings_for, shipped_settings
from ato_gym.agents.folder import CHECKPOINT, CHECKPOINT_FORMAT, GENERALIST, RunFolder, run_folder
from ato_gym.agents.generalist.policy import FORMAT, Generalist
from ato_gym.agents.training import one_thread
from ato_gym.instances.loading import InstanceLike, load_instance, with_split

if TYPE_CHECKING:
    from ato_gym.agents.gradient_learner import GradientLearner

SETTINGS = shipped_settings("generalist")
SYSTEMS = SETTINGS["steps"]
_SAVE_EVERY = 10  # updates


def train_generalist(
    out: PathLike, *, systems: int | None = None, seed: int = 0, overwrite: bool = False, progress: bool = False
) -> None:
    """Train new weights, with so many updates, each on one generated system. The defaults give the shipped ones."""
    systems = SYSTEMS if systems is None else whole_number("systems", systems, 1)
    run = {"updates": systems, "seed": seed}
    with one_thread(), run_folder(out) as folder:
        from ato_gym.agents.generalist.learner import GeneralistLearner

        learner = GeneralistLearner(SETTINGS | {"steps": systems}, derive_seed("train", seed), 0)
        _learn(learner, folder, run, overwrite, progress)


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
    network = {name: SETTINGS[name] for name in ("layers", "activation", "learning_rate")}
    settings = settings_for("hdpo", instance, network, steps, observation="graph")
    with one_thread(), run_folder(out) as folder:
        from ato_gym.agents.gradient_learner import GradientLearner

        stopped = (folder.stopped_run() or {}).get("run", {})
        if resume and stopped.get("instance") != instance.fingerprint:
            raise InputError(f"{out} holds no stopped run of the generalist on this instance")
        seed = stopped["seed"] if resume else seed
        learner = GradientLearner(instance, settings, derive_seed("train", seed), 0)
        learner.start_from(Generalist(instance).weights)
        updates = stopped["updates"] if resume else -(-settings["steps"] // learner.steps_per_update)
        learner.settings["steps"] = updates * learner.steps_per_update
        run = {"instance": instance.fingerprint, "updates": updates, "seed": seed}
        _learn(learner, folder, run, overwrite and not resume, progress)
    return Generalist(instance, out)


def _learn(learner: "GradientLearner", folder: RunFolder, run: dict[str, Any], overwrite: bool, progress: bool) -> None:
    """From where a stopped run with these settings got to, or else from the beginning."""
    if stopped := None if overwrite else folder.stopped_run():
        _take_up(learner, folder, stopped, run)
    else:
        folder.begin(overwrite)

    def done() -> int:
        return learner.steps // learner.steps_per_update

    def on_update() -> None:
        bar.update(done() - bar.n)
        if done() and done() % _SAVE_EVERY == 0:
            _keep(learner, folder, run, done())

    try:
        with progress_bar(progress, "training the generalist", run["updates"], "update", done()) as bar:
            learner.learn(on_update)
    except KeyboardInterrupt:
        _keep(learner, folder, run, done())
        kept = f"kept {done():,} of {run['updates']:,} updates in {folder.draft}"
        raise KeyboardInterrupt(f"{kept}; add --resume to the same command to go on") from None
    _keep(learner, folder, run, done())


def _take_up(learner: "GradientLearner", folder: RunFolder, stopped: dict[str, Any], run: dict[str, Any]) -> None:
    arrays = folder.resume()[1]
    is_format_1 = "weights" in arrays  # Its updates were of another size.
    if stopped.get("run") != (run | {"updates": stopped["run"]["updates"]} if is_format_1 else run):
        raise InputError(f"{folder.path} holds an unfinished run with other settings; add --resume, or --overwrite")
    if is_format_1:
        warnings.warn(
            f"{folder.path} holds a stopped run of release 0.3.0, whose network is no longer trained. The run starts "
            "again with today's network, and the earlier weights stay until it is finished.",
            stacklevel=4,
        )
        folder.begin(overwrite=True)
    else:
        learner.restore(arrays)
        learner.steps = stopped["done"] * learner.steps_per_update


def _keep(learner: "GradientLearner", folder: RunFolder, run: dict[str, Any], done: int) -> None:
    arrays, record = learner.state(), {"run": run, "done": done}
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise SolverError(f"training diverged before update {done:,}; try another seed")
    weights = {name: array.astype(float).round(5) for name, array in learner.network().to_arrays().items()}
    network = {"layers": SETTINGS["layers"], "activation": SETTINGS["activation"], "weights": weights}
    files: dict[str, str | bytes] = {
        GENERALIST: to_json({"format": FORMAT} | record | network),
        CHECKPOINT: to_npz({"format": CHECKPOINT_FORMAT} | record, arrays),
    }
    folder.keep(files, finished=done == run["updates"])
