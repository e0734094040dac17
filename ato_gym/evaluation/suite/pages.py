"""The tables of a leaderboard, from what its `to_dict` gives."""

import re
from collections.abc import Collection, Sequence
from typing import Any

from tabulate import LATEX_ESCAPE_RULES

from ato_gym._utils.text import printable, table
from ato_gym.evaluation.display import percent
from ato_gym.evaluation.suite.versions import (
    CORRECTION,
    SUITES,
    TRAINING_STEPS,
    corrected,
    counted,
    has_floor,
    is_paired,
)

Content = dict[str, Any]
STYLES = {"text": "simple", "markdown": "pipe", "latex": "latex_booktabs"}
_PLUS_MINUS = {"text": "+-", "markdown": "±", "latex": "±"}

_KEY = """\
profit: mean over seeds {sign} the 95% simulation error of one seed; a period's where the instance is endless.
seed sd: standard deviation between seeds. time: processor seconds of one seed, on one core.
"""
_EARLIER_KEY = """\
optimality gap: below the bound, {sign} simulation and bound error; worst: the same for the worst seed.
score: 1 for the best baseline; 0.01 less for each 1% of its holding, shortage and fixed order costs that is lost.
closed: share of the way from the heuristic to the bound.
residual-ppo learns a correction to the heuristic; the other published agents learn from scratch."""
_PAIRED_KEY = f"""\
score: 1 for the best classical policy; 0.01 less for each 1% of its cost of uncertainty that is lost.
excess cost: below the bound, in % of that same cost. The distance to the optimum is at most this.
trained: on the instance, for up to {TRAINING_STEPS:,} steps. zero-shot: never on any instance of the suite."""
_FLOOR_KEY = """
A seed's score on an instance counts as 0 at least; in brackets is the mean without that floor.
observes: the environment's observation, or "model" for a policy that is given the state and the instance's data.
Episodes of a history share its test dates, so their intervals hold for that history only."""
_HEADLINE = "interquartile mean of the scores, with its 95% bootstrap interval over seeds"
_PAIRED_HEADLINE = "mean of the scores, with its 95% interval over episodes and seeds"


def _escaped(text: str, style: str) -> str:
    """Names and notes stay text."""
    if style == "latex":
        return "".join(LATEX_ESCAPE_RULES.get(char, char) for char in printable(text))
    if style == "markdown":
        return re.sub(r"[\\|*`\[\]]", r"\\\g<0>", printable(text)).replace("<", "&lt;")
    return printable(text)


def _table(cells: Sequence[Sequence[str]], style: str, left: int = 1) -> str:
    if style == "latex":  # tabulate escapes its cells.
        return table(cells[0], cells[1:], left, STYLES[style]).replace("±", r"$\pm$")
    header, *rows = ([_escaped(cell, style) for cell in row] for row in cells)
    return table(header, rows, left, STYLES[style])


def _table_of(rows: list[dict[str, str]], style: str) -> str:
    return _table([list(rows[0]), *(list(row.values()) for row in rows)], style)


class Notes:
    """A board's notes, numbered. Every table marks the figures that they are about."""

    def __init__(self, board: Content) -> None:
        self._rows = [row for row in board["rows"] if "note" in row]
        self._numbers = {note: k + 1 for k, note in enumerate(dict.fromkeys(row["note"] for row in self._rows))}

    def marks(self, agents: Collection[str | None], instances: Collection[str]) -> str:
        rows = [row for row in self._rows if row["agent"] in agents and row["instance"] in instances]
        return "".join(f" ({number})" for number in sorted({self._numbers[row["note"]] for row in rows}))

    def lines(self, style: str) -> list[str]:
        return [_escaped(f"({number}) {note}", style) for note, number in self._numbers.items()]


def title(board: Content) -> str:
    """The suite, and on which side of the correction its endless instances were measured."""
    endless = [about for name, about in board["bounds"].items() if name in corrected(board["suite"])]
    if not endless:
        return str(board["suite"])
    return f"{board['suite']} ({endless[0].get('correction', f'before {CORRECTION}')})"


def text(board: Content, style: str, by_instance: str) -> str:
    """The headline, then the table `by_instance` if there is one, and a table for each instance."""
    paired, notes, sign = is_paired(board["suite"]), Notes(board), _PLUS_MINUS[style]

    def heading(name: str, about: str) -> str:
        form = "## {}\n\n{}" if style == "markdown" else "{}: {}"
        return form.format(_escaped(name, style), _escaped(about, style))

    blocks = [f"Suite {title(board)}" + ("." if paired else f", {board['episodes']:,} episodes.")]
    if "headline" in board:
        cells = [_headline_columns(board, row, notes) for row in board["headline"]]
        about = f"{_PAIRED_HEADLINE if paired else _HEADLINE}. Only agents that ran on the same instances compare"
        blocks += [heading("Headline", about), _table_of(cells, style)]
        blocks += [by_instance] if by_instance else notes.lines(style)
    for instance, bound in board["bounds"].items():
        rows = rows_of(board, instance)
        digits = 1 if abs(bound["value"] or bound.get("best_profit", 0)) >= 1000 else 3
        blocks += [heading(instance, _about(bound, rows, digits, sign))]
        blocks += [_table_of([_columns(row, digits, sign) for row in rows], style)]
        blocks += [_escaped(f"{row['agent']}: {row['note']}", style) for row in rows if "note" in row]
    key = _KEY + (_PAIRED_KEY if paired else _EARLIER_KEY) + _FLOOR_KEY * has_floor(board["suite"])
    blocks.append(key.format(sign=sign))
    return "\n\n".join(["# Leaderboard", *blocks] if style == "markdown" else blocks)


def _headline_columns(board: Content, row: Content, notes: Notes) -> dict[str, str]:
    suite, agent = board["suite"], row["agent"]
    columns = {"policy": agent + notes.marks([agent], counted(suite, board["bounds"])), "score": interval(row)}
    columns |= {"track": row["track"]} if "track" in row else {"plain mean": f"{row['mean']:.3f}"}
    if "observation" in row:
        steps = " to ".join(dict.fromkeys(f"{count:,.0f}" for count in row["steps"] or ()))
        columns |= {"observes": row["observation"], "steps": steps or _no_steps(row)}
    return columns | {f"instances of {len(SUITES.get(suite) or board['bounds'])}": str(row["instances"])}


def _no_steps(row: Content) -> str:
    return {"trained": "not given", "zero-shot": "0"}.get(row.get("track", ""), "")


def by_instance(board: Content, cells: dict[str, Content], against: str | None, style: str) -> str:
    """`cells` has a paired difference and its half width, or None, for each method on each instance and on all."""
    notes, bounds = Notes(board), board["bounds"]
    extras = bounds.keys() - counted(board["suite"], bounds)

    def shown(label: str, name: str) -> str:
        if cells[label][name] is None:
            return "" if label in extras else "not run"
        ahead, ci95 = cells[label][name]
        figure = f"{ahead:+z.3f}" if against else f"{1 + ahead:z.3f}"
        marks = notes.marks([name, against], [label] if label in bounds else bounds.keys() - extras)
        return f"{figure} {_PLUS_MINUS[style]} {ci95:.3f}{marks}"

    names = list(next(iter(cells.values())))
    anchors = {
        label: [label + " (extra)" * (label in extras), bounds.get(label, {}).get("best", "")] for label in cells
    }
    rows = [[*anchors[label], *(shown(label, name) for name in names)] for label in cells]
    measure = f"score less {against}'s" if against else "score"
    header = [f"suite {title(board)}: {measure}", "best classical", *names]
    return "\n\n".join([_table([header, *rows], style, left=2), *notes.lines(style)])


def rows_of(board: Content, instance: str) -> list[Content]:
    return [row for row in board["rows"] if row["instance"] == instance]


def interval(row: Content) -> str:
    return f"{row['score']:.3f}" + ("" if row["low"] is None else f" ({row['low']:.3f} to {row['high']:.3f})")


def _about(bound: Content, rows: list[Content], digits: int, sign: str) -> str:
    played = f"{bound.get('episodes', 0):,} episodes; " * ("episodes" in bound)
    if bound["value"] is None:
        return f"{played}no bound is known"
    kind, value = bound.get("kind", "sddp"), f"{bound['value']:,.{digits}f}"
    about = f"{played}{kind} bound {value}"
    if not bound.get("exact"):
        about += f" {sign} {bound['ci95']:.{digits}f}, an estimate"
    if "scope" in bound:
        most = 1 + (bound["value"] - bound["best_profit"]) / bound["best_cost"]
        return f"{about}, {bound['scope']}, which would score {most:.3f}"
    if bound["stopped"] == "converged":
        return f"the optimum is {value}, by dp" if kind == "dp" else f"{about} (converged)"
    slack = 100 * min(row["optimality_gap"] for row in rows)
    return f"{about}. The optimum may lie as low as the best row, so each gap may be up to {slack:z.2f} less"


def _columns(row: Content, digits: int, sign: str) -> dict[str, str]:
    def shown(key: str, form: str, factor: float = 1) -> str:
        return "" if row.get(key) is None else format(factor * row[key], form)

    def share(key: str) -> str:
        return percent(row[key], row[f"{key}_ci95"]).replace("+-", sign)

    columns = {"policy": row["agent"]}
    if "track" in row:
        raw = f" ({row['raw_score']:z.3f})" if row.get("raw_score", row["score"]) != row["score"] else ""
        columns |= {"score": f"{row['score']:z.3f} {sign} {row['score_ci95']:.3f}{raw}", "track": row["track"]}
        columns |= {"observes": row["observation"]} if "observation" in row else {}
        columns["excess cost %"] = share("excess_cost")
    columns["profit"] = f"{row['profit']:,.{digits}f} {sign} {row['ci95']:.{digits}f}"
    columns["seed sd"] = shown("seed_sd", f".{digits}f")
    if "track" not in row:
        columns["optimality gap %"] = share("optimality_gap")
        columns["worst %"] = shown("worst_optimality_gap", "z.2f", 100) if row["seeds"] else ""
        columns["score"] = shown("score", "z.3f")
        columns["vs heuristic"] = f"{row['vs_heuristic']:+z,.{digits}f} {sign} {row['vs_heuristic_ci95']:.{digits}f}"
        columns["closed"] = shown("closed", "z.0%")
    steps = shown("steps", ",.0f") or _no_steps(row)
    return columns | {"seeds": shown("seeds", "d"), "steps": steps, "time s": shown("seconds", ".0f")}
