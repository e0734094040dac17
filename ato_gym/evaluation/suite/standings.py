"""A leaderboard: its runs, their summaries, and its files."""

from dataclasses import asdict, dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from ato_gym._utils.errors import InputError, one_of
from ato_gym._utils.files import PathLike, claim, read_json, to_json, write_file
from ato_gym._utils.text import plot_fonts, quoted, to_csv
from ato_gym.evaluation.suite import pages, scores
from ato_gym.evaluation.suite.versions import (
    CORRECTION,
    TRACKS,
    TRAINING_STEPS,
    corrected,
    counted,
    has_floor,
    is_paired,
    with_extras,
)
from ato_gym.model.types import Array

FORMAT = 3  # A board is written in its suite's first format, so that a release which has the suite can read it.
FILES = ("leaderboard.json", "leaderboard.csv", "leaderboard.md", "leaderboard.png", "leaderboard-curves.png")
_ALL_TRACKS = (*TRACKS, "over budget", "classical", "reference")
_OVERRUN = 1.01  # A learner ends with a whole batch of steps.
_SAME = 0.1  # of a half width: a difference that rounding on another machine can make
Run = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Leaderboard:
    """`print` it for tables. `runs` has one entry per instance, agent and seed."""

    suite: str
    episodes: int
    bounds: dict[str, dict[str, Any]]  # with each instance's best baseline, unless release 0.1.0 made the board
    runs: list[Run]
    tasks: list[str]  # the keys of the tasks that made it

    def _groups(self) -> dict[tuple[str, str], list[Run]]:
        groups: dict[tuple[str, str], list[Run]] = {}
        for run in self.runs:
            groups.setdefault((run["instance"], run["agent"]), []).append(run)
        return groups

    def _track(self, agent: str) -> str:
        runs = [run for run in self.runs if run["agent"] == agent]
        if any(run.get("reference") for run in runs):
            return "reference"
        track = runs[0].get("track", "classical")
        is_over = track == "trained" and any((run["steps"] or 0) > _OVERRUN * TRAINING_STEPS for run in runs)
        return "over budget" if is_over else track

    def rows(self) -> list[dict[str, Any]]:
        """One summary per instance and agent that was run, best first within an instance."""
        rows = [self._summary(*key, runs) for key, runs in self._groups().items()]
        return sorted(rows, key=lambda row: (list(self.bounds).index(row["instance"]), -row["profit"]))

    def _summary(self, instance: str, agent: str, runs: list[Run]) -> dict[str, Any]:
        runs = [self._against_own_heuristic(run) for run in runs]

        def mean(key: str) -> Any:
            return None if any(run.get(key) is None for run in runs) else float(np.mean([run[key] for run in runs]))

        bound, profits = self.bounds[instance], np.array([run["profit"] for run in runs])
        error = float(np.hypot(mean("ci95"), bound["ci95"]))
        row: dict[str, Any] = {"instance": instance, "agent": agent, "seeds": len(runs) if "seed" in runs[0] else None}
        versus = () if is_paired(self.suite) else ("vs_heuristic", "vs_heuristic_ci95")
        row |= {key: mean(key) for key in ("profit", "ci95", *versus, "steps", "seconds")}
        row["seed_sd"] = float(profits.std(ddof=1)) if len(runs) > 1 else None
        if is_paired(self.suite):
            row |= {"suite": self.suite, "track": self._track(agent)}
            row["score_ci95"] = self.difference(agent, instances=[instance])[1]
            row["excess_cost"] = row["excess_cost_ci95"] = None
            if bound["value"] is not None:
                row["excess_cost"] = (bound["value"] - mean("profit")) / bound["best_cost"]
                row["excess_cost_ci95"] = error / bound["best_cost"]
        else:
            sign, room = float(np.sign(bound["value"])), bound["value"] - mean("profit") + mean("vs_heuristic")
            row["optimality_gap"] = sign * (1 - mean("profit") / bound["value"])
            row["optimality_gap_ci95"] = error / abs(bound["value"])
            row["worst_optimality_gap"] = sign * float(1 - profits.min() / bound["value"])
            row["closed"] = mean("vs_heuristic") / room if room > error else None
        if notes := dict.fromkeys(run["note"] for run in runs if "note" in run):
            row["note"] = "; ".join(notes)
        if any(run.get("reference") for run in runs):
            row["reference"] = True
        if "correction" in bound:
            row["correction"] = bound["correction"]
        if has_floor(self.suite):
            each = scores.normalised(profits, bound)
            row |= {"observation": _observed(runs), "raw_score": float(each.mean())}
            return row | {"score": float(np.maximum(each, 0).mean())}
        return row | ({"score": scores.normalised(mean("profit"), bound)} if "best" in bound else {})

    def _against_own_heuristic(self, run: Run) -> Run:
        """A run is paired with its own release's heuristic. If this board has another, the difference is unpaired."""
        ours = [one for one in self.runs if one["instance"] == run["instance"] and _is_heuristic(one)]
        if not ours or "heuristic_profit" not in run:
            return run
        profit, ci95 = ours[0]["profit"], ours[0]["ci95"]
        if abs(run["heuristic_profit"] - profit) <= _SAME * run["vs_heuristic_ci95"]:
            return run
        return run | {"vs_heuristic": run["profit"] - profit, "vs_heuristic_ci95": float(np.hypot(run["ci95"], ci95))}

    def difference(
        self, agent: str, other: str | None = None, instances: list[str] | None = None
    ) -> tuple[float, float]:
        """How much more `agent` scores than `other` on the same episodes, and the half width of its 95% interval.

        other: by default each instance's best classical policy.
        instances: those to average over; by default those of the headline.
        """
        if not is_paired(self.suite):
            raise InputError(f"suite {self.suite} keeps paired differences from the heuristic only; v5 keeps all")
        groups = self._groups()

        def batches(instance: str, name: str | None) -> Array:
            about = self.bounds[one_of("instance", instance, self.bounds)]
            if (instance, name := name or about["best"]) not in groups:
                raise InputError(f"{name!r} was not run on {instance!r}")
            seeds = np.array([run["batches"] for run in groups[instance, name]]) / about["best_cost"]
            if has_floor(self.suite):  # A seed that scores less than 0 scores just that, in every batch.
                zero = np.array(groups[instance, about["best"]][0]["batches"]) / about["best_cost"] - 1
                seeds[seeds.mean(axis=1) < zero.mean()] = zero
            return seeds

        return scores.paired_difference(
            [(batches(one, agent), batches(one, other)) for one in instances or counted(self.suite, self.bounds)]
        )

    def headline(self) -> list[dict[str, Any]]:
        """Each agent's `score`, its interval `low` to `high`, and over how many `instances`.

        From v5 on it also has its `observation`, and its fewest and most `steps` on an instance.
        Those that ran on most instances come first; then they go by `track`, from v4 on, and by score.
        A reference, which was told what is hidden, comes last.
        """
        by_agent: dict[str, dict[str, list[Run]]] = {}
        instances = counted(self.suite, self.bounds)
        for (instance, agent), runs in self._groups().items():
            if instance in instances and "best" in self.bounds[instance]:
                by_agent.setdefault(agent, {})[instance] = runs
        rows: list[dict[str, Any]] = []
        for agent, played in by_agent.items():
            row, first = {"agent": agent, "instances": len(played)}, next(iter(played.values()))[0]
            is_agent = "seed" in first
            if has_floor(self.suite):
                runs = [run for one in played.values() for run in one]
                steps: list[Any] = [run.get("steps") for run in runs]
                row |= {"observation": _observed(runs), "steps": None if None in steps else [min(steps), max(steps)]}
            if is_paired(self.suite) and (is_agent or len(played) == len(instances)):
                ahead, ci95 = self.difference(agent, instances=list(played))
                ends = {"score": 1 + ahead, "low": 1 + ahead - ci95, "high": 1 + ahead + ci95}
                rows.append(row | {"suite": self.suite, "track": self._track(agent)} | ends)
            elif not is_paired(self.suite) and (is_agent or _is_heuristic(first)):
                each = [[scores.normalised(run["profit"], self.bounds[one]) for run in played[one]] for one in played]
                rows.append(row | scores.headline(each))
        return sorted(rows, key=self._rank)

    def _rank(self, row: dict[str, Any]) -> tuple[Any, ...]:
        is_reference = self._track(row["agent"]) == "reference"
        return is_reference, -row["instances"], _ALL_TRACKS.index(row.get("track", "trained")), -row["score"]

    def table(self, style: str = "markdown", against: str | None = None) -> str:
        """Scores by instance and method, as "markdown", "latex" or "text", with paired intervals.

        against: a method whose score is subtracted from each. Before v4 it can only be the heuristic, and always is.
        """
        rows = {(row["instance"], row["agent"]): row for row in self.rows()}
        names = [row["agent"] for row in self.headline()]
        if not names:
            raise InputError("release 0.1.0 made this board, which has no scores; run the suite again")
        if against or not is_paired(self.suite):
            against = one_of("method", against or "heuristic", dict.fromkeys(name for _, name in rows))

        def cell(name: str, instances: list[str]) -> tuple[float, float] | None:
            if any((one, who) not in rows for one in instances for who in (name, against or name)):
                return None
            if is_paired(self.suite) or against != "heuristic":
                return self.difference(name, against, instances)
            row, cost = rows[instances[0], name], self.bounds[instances[0]]["best_cost"]
            return row["vs_heuristic"] / cost, row["vs_heuristic_ci95"] / cost

        headline = counted(self.suite, self.bounds)
        spans = {one: [one] for one in headline} | ({"mean": headline} if is_paired(self.suite) else {})
        spans |= {one: [one] for one in self.bounds}
        cells = {label: {name: cell(name, span) for name in names if name != against} for label, span in spans.items()}
        board = {"suite": self.suite, "bounds": self.bounds, "rows": list(rows.values())}
        return pages.by_instance(board, cells, against, one_of("style", style, pages.STYLES))

    def merge(self, *others: "Leaderboard") -> "Leaderboard":
        """One board with the runs of all. A name of ours that a user's agent also has gets " (published)"."""
        boards = (self, *others)
        if len(kinds := {f"{board.suite} with {board.episodes:,} episodes" for board in boards}) > 1:
            raise InputError(f"boards of {' and of '.join(sorted(kinds))} cannot be merged")
        _check_corrections(boards)
        taken = {run["agent"] for board in boards for run in board.runs if not _is_ours(run)}
        boards = tuple(_labelled(board, taken) for board in boards)
        bounds = reduce(_shared_bounds, (board.bounds for board in boards))
        runs: dict[tuple[str, str, int | None], Run] = {}
        tracks: dict[str, str | None] = {}
        for run in (run for board in boards for run in board.runs):
            kept = runs.setdefault((run["instance"], run["agent"], run.get("seed")), run)
            if kept["profit"] != run["profit"] or tracks.setdefault(run["agent"], run.get("track")) != run.get("track"):
                raise InputError(f"the boards disagree on {run['agent']!r} on {run['instance']!r}; rename one agent")
        ordered = {name: bounds[name] for name in with_extras(self.suite) if name in bounds} | bounds
        tasks = sorted({task for board in boards for task in board.tasks})
        return Leaderboard(self.suite, self.episodes, ordered, list(runs.values()), tasks)

    def to_dict(self) -> dict[str, Any]:
        headline, version = self.headline(), FORMAT if has_floor(self.suite) else 2 if is_paired(self.suite) else 1
        return {"format": version, **({"headline": headline} if headline else {}), "rows": self.rows(), **asdict(self)}

    def _text(self, content: dict[str, Any], style: str) -> str:
        return pages.text(
            content, style, self.table(style) if is_paired(self.suite) and content.get("headline") else ""
        )

    def __str__(self) -> str:
        return self._text(self.to_dict(), "text")

    def save(self, folder: PathLike, overwrite: bool = False) -> None:
        """Write leaderboard.json, .csv, .md and .png, and leaderboard-curves.png if a run has a learning curve."""
        from ato_gym.evaluation.suite import pictures

        paths, content = [Path(folder) / name for name in FILES], self.to_dict()
        claim(paths, overwrite)
        rows = [row | {"suite": self.suite, "format": content["format"]} for row in content["rows"]]
        files: list[str | bytes | None] = [to_json(content), to_csv(rows), self._text(content, "markdown") + "\n"]
        with plot_fonts(run["agent"] for run in self.runs):
            files += [pictures.picture(content), pictures.curves(content)]
        for path, file in zip(paths, files, strict=True):
            if file is None:
                path.unlink(missing_ok=True)
            else:
                write_file(path, file)

    @classmethod
    def load(cls, path: PathLike) -> "Leaderboard":
        """From a leaderboard.json, or the folder that holds one."""
        stored = read_json(Path(path, FILES[0]) if Path(path).is_dir() else path, FORMAT)
        try:
            board = cls(*(stored[key] for key in ("suite", "episodes", "bounds", "runs", "tasks")))
            board.rows()
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise InputError(f"{path} is not a leaderboard: {cause}") from None
        return board


def _check_corrections(boards: tuple[Leaderboard, ...]) -> None:
    changed = corrected(boards[0].suite)
    endless = [(name, about) for board in boards for name, about in board.bounds.items() if name in changed]
    earlier = [name for name, about in endless if "correction" not in about]
    if 0 < len(earlier) < len(endless):
        raise InputError(
            f"a board from before {CORRECTION} cannot be merged with a corrected one: it counted other periods of "
            f"{quoted(earlier)}; score its agents again, in a new folder"
        )


def _observed(runs: list[Run]) -> str:
    return ", ".join(dict.fromkeys(run.get("observation", "model") for run in runs))


def _is_ours(run: Run) -> bool:
    return "seed" not in run or bool(run.get("published"))


def _is_heuristic(run: Run) -> bool:
    return "seed" not in run and run["agent"].removesuffix(" (published)") == "heuristic"


def _labelled(board: Leaderboard, taken: set[str]) -> Leaderboard:
    """`board` with our rows out of the way of the names that are `taken`."""

    def label(name: str) -> str:
        return label(f"{name} (published)") if name in taken else name

    runs = [run | {"agent": label(run["agent"])} if _is_ours(run) else run for run in board.runs]
    bounds = {name: one | ({"best": label(one["best"])} if "best" in one else {}) for name, one in board.bounds.items()}
    return replace(board, runs=runs, bounds=bounds)


def _shared_bounds(ours: dict[str, dict[str, Any]], theirs: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    for name in ours.keys() & theirs.keys():
        if any(ours[name].get(key) != theirs[name].get(key) for key in ("best_profit", "best_cost")):
            raise InputError(f"the boards measure {name!r} from different classical runs, so their scores differ")
    return theirs | ours
