"""Training and scoring agents over several seeds on the suite."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import lru_cache, partial
from itertools import product
from pathlib import Path
from typing import Any

from ato_gym._utils.errors import InputError, one_of, whole_number
from ato_gym._utils.files import PathLike, claim, to_json, write_file
from ato_gym._utils.progress import progress_bar
from ato_gym._utils.runner import Task, run_tasks
from ato_gym._utils.text import printable
from ato_gym.agents.config import SettingsLike, can_learn, settings_for
from ato_gym.agents.folder import exclusive
from ato_gym.agents.published import folder_name
from ato_gym.agents.training import require_training_extra
from ato_gym.baselines.declaration import Method
from ato_gym.baselines.registry import methods
from ato_gym.evaluation.policy_set import blamed_on
from ato_gym.evaluation.suite.protocol import Scorer, agent_of, baselines_task, suite_market, training_task
from ato_gym.evaluation.suite.standings import FILES, Leaderboard
from ato_gym.evaluation.suite.versions import (
    DEFAULT,
    EPISODES,
    LATEST,
    SHOWN,
    SUITES,
    TRACKS,
    TRAINING_STEPS,
    counted,
    env_arguments,
    has_floor,
    is_paired,
    with_extras,
)
from ato_gym.instances.loading import load_instance
from ato_gym.model.instance import Instance

AGENTS, _EARLIER_AGENTS = ("ppo", "hdpo", "generalist"), ("ppo", "residual-ppo", "sac", "hdpo")
SDDP_SECONDS = 150.0
PUBLISHED = Path(__file__).with_name(FILES[0])  # v1 to v3
MakeAgent = Callable[[Instance, int], Any]


def _named_or(suite: str | None, earlier: str, instances: Sequence[str] | None) -> str:
    if suite is not None:
        return suite
    _members(earlier, instances)  # A call that is refused gets its error alone.
    warnings.warn(f"no suite is named, so this is suite {earlier}; the present one is {LATEST}", stacklevel=3)
    return earlier


def _members(suite: str, names: Sequence[str] | None) -> list[str]:
    members = with_extras(one_of("suite", suite, SUITES))
    for name in names or ():
        if name not in members and (homes := [other for other in SUITES if name in with_extras(other)]):
            raise InputError(f"{name!r} is not in suite {suite}; ask for suite {' or '.join(homes)}")
    return [one_of(f"instance of suite {suite}", name, members) for name in dict.fromkeys(names or members)]


def published(suite: str | None = None, instances: Sequence[str] | None = None) -> Leaderboard:
    """The published results on a version of the suite, or on some of its instances. With none named, it is v3."""
    suite = _named_or(suite, SHOWN, instances)
    names = _members(suite, instances)
    board = Leaderboard.load(PUBLISHED.with_stem(f"leaderboard-{suite}") if is_paired(suite) else PUBLISHED)
    runs = [run | {"published": True} for run in board.runs if run["instance"] in names]
    return Leaderboard(suite, EPISODES, {name: board.bounds[name] for name in names}, runs, [])


def _track(suite: str, track: str) -> dict[str, str]:
    """The entry of a run that names its track."""
    if one_of("track", track, TRACKS) != TRACKS[0] and not is_paired(suite):
        raise InputError(f"suite {suite} has no {track} track; ask for suite {LATEST}")
    return {"track": track} if is_paired(suite) else {}


def run_leaderboard(
    out: PathLike,
    agents: Sequence[str] | None = None,
    *,
    suite: str | None = None,
    instances: Sequence[str] | None = None,
    seeds: int | None = None,
    steps: int | None = None,
    settings: SettingsLike = None,
    track: str = "trained",
    baselines: bool = False,
    episodes: int = EPISODES,
    sddp_seconds: float = SDDP_SECONDS,
    jobs: int | None = None,
    ray: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Leaderboard:
    """Train and score `agents`, and write the leaderboard and the agents to `out`. The same call resumes.

    Runs that `score_agent` added to `out` stay, unless `overwrite` is given.

    agents: learners or policies of the table, each run on the instances that it supports; "sac@paper" on that only.
        By default ppo, hdpo and the generalist; before v5, ppo, residual-ppo, sac and hdpo.
    suite: its version. With none named, it is v2.
    seeds: how many, counted from 0; by default three for a learner, and one for a policy.
    steps, settings: override the shipped settings of every learner.
    track: that of a user's policies, from v4 on. A learner is always "trained", and our own generalist "zero-shot".
    baselines: solve and score the classical policies again, in place of taking their published rows. Other `episodes`
        or `sddp_seconds` do so too.
    """
    suite = _named_or(suite, DEFAULT, instances)
    systems = [load_instance(name) for name in _members(suite, instances)]
    if agents is None:
        agents = AGENTS if has_floor(suite) else _EARLIER_AGENTS
    episodes, entries = whole_number("episodes", episodes, 2), _entries(agents, systems, suite, bool(instances))
    if any(method.is_ours and method.kind == "learner" for method, _ in entries):
        require_training_extra()
    if ray is None and not all(method.is_ours for method, _ in entries):
        jobs = 1  # A method that a call has registered is known to this process alone.
    tracks = {method.name: _track(suite, _track_of(method, suite, track)) for method, _ in entries}
    board, shared = Leaderboard(suite, episodes, {}, [], []), {"episodes": episodes, "suite": suite}
    tasks: dict[tuple[str, str, int], Task] = {}
    if baselines or (episodes, sddp_seconds) != (EPISODES, SDDP_SECONDS):
        for instance in systems:
            # A suite keeps the policies that it was published with, and so its scores.
            kept = [run["agent"] for run in _classical(suite, [instance.name]).runs]
            arguments = {"instance": instance.to_dict(), "time_limit": sddp_seconds, "policies": kept}
            tasks[instance.name, "", 0] = Task(baselines_task, shared | arguments)
    else:
        board = _classical(suite, instances)
    for method, instance in entries:
        arguments = {"instance": instance.to_dict(), "settings": _settings(method, instance, suite, settings, steps)}
        usual = 3 if method.kind == "learner" else 1
        for seed in range(whole_number("seeds", usual if seeds is None else seeds, 1)):
            run = {"agent": method.name, "seed": seed}
            tasks[instance.name, method.name, seed] = Task(training_task, shared | arguments | run)
    folder, keys = Path(out), sorted(task.key for task in tasks.values())
    with exclusive(folder):
        kept = [] if overwrite else _kept_runs(folder, tasks, [instance.name for instance in systems])
        claim([folder / name for name in FILES], overwrite or bool(kept))
        board.merge(*kept)  # Boards that cannot be merged are refused before the long work.
        label = f"suite {suite}" if progress else None
        results = run_tasks(list(tasks.values()), folder / "tasks", jobs=jobs, ray=ray, progress=label)
        for (name, kind, seed), result in zip(tasks, results, strict=True):
            if "record" in result:
                agent_of(result).save(folder / "agents" / folder_name(name) / kind / f"seed-{seed}", True)
            if kind:
                board.runs.append({"instance": name, "agent": kind, **tracks[kind], **result["run"]})
            else:
                board.bounds[name] = result["bound"]
                board.runs.extend({"instance": name, "agent": policy, **run} for policy, run in result["runs"].items())
        board = replace(board, tasks=keys).merge(*kept)
        board.save(folder, overwrite=True)
    return board


def _kept_runs(folder: Path, tasks: Mapping[tuple[str, str, int], Task], instances: list[str]) -> list[Leaderboard]:
    """The board in `folder` less what is about to be made again; none if a run of it would be dropped or changed."""
    if not (folder / FILES[0]).is_file():
        return []
    earlier = Leaderboard.load(folder)
    if not set(earlier.tasks) <= {task.key for task in tasks.values()}:
        return []
    runs = []
    for run in earlier.runs:
        task = None if run.get("published") else tasks.get((run["instance"], run["agent"], run.get("seed", -1)))
        if task and task.key not in earlier.tasks:  # `score_agent` added a run of this name.
            return []
        if not task and ("seed" in run or run["instance"] not in instances):
            runs.append(run)
    bounds = {name: bound for name, bound in earlier.bounds.items() if name not in instances}
    return [replace(earlier, runs=runs, bounds=bounds)]


def _classical(suite: str, instances: Sequence[str] | None) -> Leaderboard:
    board = published(suite, instances)
    return replace(board, runs=[run for run in board.runs if "seed" not in run])


def _entries(
    agents: Sequence[str], systems: list[Instance], suite: str, are_named: bool
) -> list[tuple[Method, Instance]]:
    """Which method runs on which instance. One that suits none keeps the first, so that its refusal is shown."""
    entries, players = [], methods("learner") | methods("policy")
    for kind, _, only in (agent.partition("@") for agent in agents):
        method, names = players[one_of("agent", kind, players)], _members(suite, [only] if only else None)
        if method.kind == "learner" and not are_named:
            names = counted(suite, names)
        asked = [instance for instance in systems if instance.name in names]
        entries += [(method, one) for one in [one for one in asked if _suits(method, one)] or asked[:1]]
    return entries


def _suits(method: Method, instance: Instance) -> bool:
    if method.is_ours and method.kind == "learner":
        return can_learn(method.name, instance, **suite_market(instance))
    return not method.why_not(instance) and ("allocation" in env_arguments(instance) or not method.allocates)


def _track_of(method: Method, suite: str, track: str) -> str:
    if method.kind == "learner":
        return "trained"
    if method.is_ours:
        return "zero-shot" if method.learned and is_paired(suite) else "trained"
    return track


def _settings(
    method: Method, instance: Instance, suite: str, settings: SettingsLike, steps: int | None
) -> dict[str, Any]:
    """Our learner's settings in full, or the arguments of any other method. A task that it cannot do is refused."""
    method.require(instance)
    terms = env_arguments(instance)
    if method.is_ours and method.kind == "learner":
        if not can_learn(method.name, instance, **terms):  # It may leave the allocation to the rule.
            terms = suite_market(instance)
        if not is_paired(suite):  # Its published agents saw the flat state, whatever the size.
            return settings_for(method.name, instance, settings, steps, observation="state", **terms)
        chosen = settings_for(method.name, instance, settings, steps, **terms)
        return chosen | {"steps": steps or min(chosen["steps"], TRAINING_STEPS)}
    steps = TRAINING_STEPS if steps is None and is_paired(suite) else steps
    given = {"steps": steps, "settings": os.fspath(settings) if isinstance(settings, os.PathLike) else settings}
    return {name: value for name, value in given.items() if value is not None and method.kind == "learner"} | terms


def score_agent(
    make_agent: MakeAgent | Mapping[str, MakeAgent],
    name: str = "mine",
    *,
    suite: str | None = None,
    instances: Sequence[str] | None = None,
    seeds: int = 3,
    track: str = "trained",
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Leaderboard:
    """Score your own agent on the suite's episodes, beside the published rows and against the published bounds.

    make_agent(instance, seed): trains or builds anything that `benchmark` plays, `ato_gym.wrapped` agents included,
        for an environment with `env_arguments(instance)`. Its `num_timesteps` or `steps` is reported as its steps,
        and its `curve`, the points of a `LearningCurve`, is kept and drawn.
        For several agents, give a mapping from their names to such functions.
    suite: its version. With none named, it is v2.
    instances: by default those of its headline.
    track: from v4 on, "zero-shot" for an agent that has never trained on an instance of the suite.
    out: a folder for the leaderboard's files, in which each run is kept as it ends.
    resume: go on with the runs in `out`, and make only those that are missing.
    """
    makers = dict(make_agent) if isinstance(make_agent, Mapping) else {name: make_agent}
    if not makers or not all(isinstance(label, str) and label and callable(make) for label, make in makers.items()):
        raise InputError("score_agent needs a function make_agent(instance, seed), or a mapping of names to them")
    suite = _named_or(suite, DEFAULT, instances)
    board, entry, seeds = published(suite, instances), _track(suite, track), whole_number("seeds", seeds, 1)
    systems = [load_instance(one) for one in (board.bounds if instances else SUITES[suite])]
    stored = None if out is None else Path(out, FILES[0])
    if resume and not stored:
        raise InputError("resume needs out=, the folder that keeps the runs")
    with exclusive(stored.parent) if stored else nullcontext():
        if stored and stored.exists() and not (resume or overwrite):
            raise InputError(f"{stored} already exists; pass resume=True to go on with it, or overwrite=True")
        if stored and stored.exists() and resume:
            board = board.merge(Leaderboard.load(stored))
        elif stored:
            claim([stored.with_name(file) for file in FILES], overwrite)
            for file in FILES:  # No table of an earlier board stays beside the new runs.
                stored.with_name(file).unlink(missing_ok=True)
        done = {(run["instance"], run["agent"], run.get("seed")) for run in board.runs if not run.get("published")}
        waiting = [
            (one, *run) for one in systems for run in product(makers, range(seeds)) if (one.name, *run) not in done
        ]
        total, scorer = len(systems) * len(makers) * seeds, lru_cache(1)(partial(Scorer, suite=suite))
        with progress_bar(progress, f"suite {suite}", total, "run", total - len(waiting)) as bar:
            for instance, label, seed in waiting:
                bar.set_postfix_str(printable(f"{label} on {instance.name}, seed {seed}"), refresh=False)
                with blamed_on(label):
                    run = scorer(instance).run(partial(makers[label], instance, seed), seed)[1]
                board = replace(
                    board, runs=[*board.runs, {"instance": instance.name, "agent": label} | entry | run]
                ).merge()
                if stored:
                    write_file(stored, to_json(board.to_dict()))
                bar.update()
        if stored:
            board.save(stored.parent, overwrite=True)
    return board
