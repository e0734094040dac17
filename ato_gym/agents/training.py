"""`train`: one entry for every agent, with a learning curve, checkpoints and logs."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ato_gym._kernels.sampling import derive_seed
from ato_gym._utils.errors import InputError, whole_number
from ato_gym._utils.files import PathLike
from ato_gym._utils.progress import progress_bar
from ato_gym.agents.config import KINDS, SettingsLike, env_arguments, settings_for
from ato_gym.agents.folder import LOCK, run_folder
from ato_gym.agents.run import Run
from ato_gym.agents.saved import TrainedAgent
from ato_gym.baselines.declaration import Method
from ato_gym.baselines.policies.markets import warn_of_narrow_prices
from ato_gym.baselines.registry import find
from ato_gym.instances.loading import InstanceLike, load_instance, with_split
from ato_gym.model.instance import Instance

if TYPE_CHECKING:
    from ato_gym.agents.learner import Learner


def train(
    instance: InstanceLike,
    agent: str = "ppo",
    out: PathLike | None = None,
    *,
    steps: int | None = None,
    seed: int = 0,
    settings: SettingsLike = None,
    resume: bool = False,
    overwrite: bool = False,
    tensorboard: PathLike | None = None,
    progress: bool = False,
    purpose: str = "train",
    market: str | None = None,
    actions: str | None = None,
    max_order: int | Sequence[int] | None = None,
    allocation: str | None = None,
    observation: str | None = None,
) -> TrainedAgent:
    """Train "ppo", "residual-ppo", "sac", "hdpo" or "dqn" on one core. One seed gives one result.

    A history is played on its train dates. For a learner of `register_learner`, it returns whatever that does.

    out: a folder for the agent, kept up to date during the run and on Ctrl-C, with a checkpoint.
    settings: a mapping or a TOML or JSON file that overrides the shipped settings; `steps` overrides both.
    resume: go on from the checkpoint in `out`, with its seed and settings; `steps` may extend the run.
    overwrite: replace what is in `out`, once the new agent is finished.
    tensorboard: a folder for TensorBoard logs.
    purpose: "tune" draws noise that no reported run sees.
    market, actions, max_order, allocation, observation: as for the environment; the agent keeps them in
        `env_arguments`. From ten components on, PPO mostly observes "items", with a network that all items share.
        `hdpo` observes the "graph", with another such network.
    """
    instance = with_split(load_instance(instance), "train")
    given = {"market": market, "actions": actions, "max_order": max_order}
    given |= {"allocation": allocation, "observation": observation}
    environment = {name: value for name, value in given.items() if value is not None}
    if agent not in KINDS:
        run = {"steps": steps, "seed": seed, "settings": settings, "resume": resume, "tensorboard": tensorboard}
        return train_with(find("learner", agent), instance, out, overwrite, progress, **run, **environment)
    chosen = {} if resume else settings_for(agent, instance, settings, steps, **environment)
    past: dict[str, Any] = {"seed": whole_number("seed", seed), "steps": 0, "seconds": 0.0, "curve": []}
    if resume and (out is None or not Path(out).is_dir()):
        raise InputError(f"there is no checkpoint to resume from in {out}")
    with one_thread(), nullcontext() if out is None else run_folder(out) as folder:
        if folder and resume:
            past, arrays = folder.resume()
            if (past.get("kind"), past.get("fingerprint")) != (agent, instance.fingerprint):
                raise InputError(f"{out} holds a run of another agent or instance, so it cannot be resumed as this one")
            chosen = settings_for(agent, instance, _once_fixed(agent) | past["settings"], steps)
            asked, environment = chosen if settings is None else settings, env_arguments(chosen) | environment
            if settings_for(agent, instance, asked, chosen["steps"], **environment) != chosen:
                raise InputError(f"{out} was trained with other settings; resume without new ones")
        elif folder:
            folder.begin(overwrite)
        if instance.vary:
            warn_of_narrow_prices(instance)
        learner = _learner_class(agent, chosen.get("observation"))(
            instance, chosen, derive_seed(purpose, past["seed"]), past["steps"]
        )
        if resume:
            try:
                learner.restore(arrays)
            except (KeyError, ValueError, RuntimeError) as error:
                raise InputError(f"the checkpoint in {out} is damaged: {error}") from None
        with progress_bar(progress, f"training {agent}", chosen["steps"], "step", past["steps"]) as bar:
            return Run(learner, agent, past, folder, tensorboard, bar).finish()


def train_with(
    learner: Method, instance: Instance, out: PathLike | None, overwrite: bool, progress: bool, **options: Any
) -> Any:
    """What any learner returns. An option that it would ignore is refused, and `out` is protected for it."""
    instance = with_split(instance, "train")
    options = {name: value for name, value in options.items() if value is not None}
    if ignored := [name for name, value in options.items() if value and not learner.takes(name)]:
        raise InputError(f"{learner.name} takes no --{ignored[0].replace('_', '-')}")
    options |= {"out": out, "overwrite": overwrite, "progress": progress}
    if out is None or learner.takes("out"):  # Ours hold the folder themselves, and a user's may want it empty.
        if out is not None and not learner.takes("overwrite") and not overwrite:
            _require_unused(Path(out))
        return learner.build(instance, **options)
    with run_folder(out) as folder:
        folder.begin(overwrite)
        agent = learner.build(instance, **options)
        if isinstance(agent, TrainedAgent):
            folder.keep(agent.to_files(), finished=True)
        return agent


def _require_unused(out: Path) -> None:
    if out.is_file() or any(path.name != LOCK for path in out.glob("*")):
        raise InputError(f"{out} already exists; choose another place, or pass --overwrite to replace it")


def _once_fixed(kind: str) -> dict[str, Any]:
    """For a checkpoint that is older than these settings."""
    return {"observation": "state"} | ({"action_gain": 1.0, "actor_rate": 1.0} if kind == "sac" else {})


def require_training_extra() -> None:
    if not (find_spec("torch") and find_spec("stable_baselines3")):
        raise InputError('training needs the "train" extra: pip install ".[train]" in a checkout of ato-gym')


def _learner_class(kind: str, observation: str | None = None) -> "type[Learner]":
    from ato_gym.agents.gradient_learner import GradientLearner
    from ato_gym.agents.sb3_learners import DqnLearner, GraphPpoLearner, ItemPpoLearner, PpoLearner, SacLearner

    if kind == "ppo":
        return {"items": ItemPpoLearner, "graph": GraphPpoLearner}.get(observation or "state", PpoLearner)
    return {"hdpo": GradientLearner, "sac": SacLearner, "dqn": DqnLearner}.get(kind, PpoLearner)


@contextmanager
def one_thread() -> Iterator[None]:
    """Networks this small gain little from threads, and one thread gives sums one order on every machine."""
    require_training_extra()
    import torch
    from threadpoolctl import threadpool_limits

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(threads)
