"""The pictures of a leaderboard, from what its `to_dict` gives."""

import io
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter

from ato_gym._utils.text import plot_text
from ato_gym.evaluation.drawing import COLOURS, bars
from ato_gym.evaluation.suite.pages import Content, Notes, interval, rows_of, title
from ato_gym.evaluation.suite.scores import normalised
from ato_gym.evaluation.suite.versions import counted, is_paired

_GREY, _BLUE, _ORANGE = "#999999", "#0072b2", "#d55e00"
_MARKERS = "osD^v<>PXh"
_NEAR = 0.08  # Scores this close to 1 are drawn to scale, and those further away ever closer together.
_TICKS = (-10, -2, 0, 0.5, 0.8, 0.9, 0.95, 1, 1.05, 1.1, 1.2, 1.5, 2)
_NOTES = "a number in brackets is that of a note in the tables"


def picture(board: Content) -> bytes:
    return _png(_scores(board) if is_paired(board["suite"]) else _gaps(board))


def curves(board: Content) -> bytes | None:
    """Each seed's score on the validation episodes as it trained. None if no run has a curve."""
    panels = {name: found for name in board["bounds"] if (found := _curves_on(board, name))}
    if not panels:
        return None
    styles, (lines, columns) = _styles(board), _grid(len(panels))
    figure = Figure((max(2.9 * columns, 7), 1.3 + 2.1 * lines), dpi=110, layout="constrained")
    drawn = set()
    for k, (instance, found) in enumerate(panels.items()):
        axes = figure.add_subplot(lines, columns, k + 1)
        for agent, steps, scores, final in (one for one in found if one[0] in styles):
            axes.plot(steps, scores, color=styles[agent]["color"], linewidth=1)
            axes.plot(steps[-1], final, **styles[agent], markersize=4, markerfacecolor="white")
            drawn.add(agent)
        axes.axhline(1, color="black", linewidth=0.8)
        _score_scale(axes, "y", [score for *_, scores, final in found for score in (*scores, final)])
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.set_title(plot_text(instance, 36), fontsize=9)
        axes.tick_params(labelsize=8)
    _legend(figure, {agent: style for agent, style in styles.items() if agent in drawn})
    heading = f"Suite {title(board)}: score against steps of training, with a line for each seed"
    figure.suptitle(f"{heading}\nlines: on validation episodes; marks: the final score, on the suite's", fontsize=11)
    return _png(figure)


def _curves_on(board: Content, instance: str) -> list[tuple[str, list[int], list[float], float]]:
    """Each run's agent, its steps with their scores, and its final score."""
    about, found = board["bounds"][instance], []
    anchor = about.get("validation")  # Only a suite with a floor has one.
    for run in (run for run in board["runs"] if run["instance"] == instance and anchor):
        if points := [point for point in run.get("curve", ()) if point.get("episodes") == anchor["episodes"]]:
            scores = [max(normalised(point["profit"], anchor), 0) for point in points]
            final = max(normalised(run["profit"], about), 0)
            found.append((run["agent"], [point["steps"] for point in points], scores, final))
    return found


def _scores(board: Content) -> Figure:
    """A line for each instance and one for the headline, with a mark for each agent."""
    styles, names, notes = _styles(board), counted(board["suite"], board["bounds"]), Notes(board)
    shown = {(row["instance"], row["agent"]): (row["score"], row["score_ci95"]) for row in board["rows"]}
    for row in (row for row in board.get("headline", ()) if row["instances"] == len(names)):
        shown["mean", row["agent"]] = row["score"], row["high"] - row["score"]
    labels = ["mean", *names]
    figure = Figure((9, 1.9 + 0.34 * len(labels)), dpi=110, layout="constrained")
    axes, drawn = figure.subplots(), []
    for k, (agent, style) in enumerate(styles.items()):
        shift = 0.6 * ((k + 0.5) / len(styles) - 0.5)
        marks = [(*shown[label, agent], line + shift) for line, label in enumerate(labels) if (label, agent) in shown]
        scores, errors, places = np.transpose(marks)
        axes.errorbar(scores, places, xerr=errors, linestyle="none", markersize=5, elinewidth=1, **style)
        drawn += list(scores)
    for line in range(0, len(labels), 2):
        axes.axhspan(line - 0.5, line + 0.5, color="#f2f2f2", zorder=0)
    axes.axvline(1, color="black", linewidth=0.8)
    _score_scale(axes, "x", drawn)
    axes.set_yticks(range(len(labels)), [plot_text(label, 36) for label in labels])
    axes.get_yticklabels()[0].set_fontweight("bold")
    axes.set_ylim(len(labels) - 0.5, -0.5)
    caption = "score, with its 95% interval: 1 is the best classical policy, and the scale is stretched there"
    marked = {agent + notes.marks([agent], names): style for agent, style in styles.items()}
    axes.set_xlabel(caption + f"\n{_NOTES}" * (marked.keys() != styles.keys()), fontsize=9)
    _legend(figure, marked)
    figure.suptitle(f"Suite {title(board)}")
    return figure


def _styles(board: Content) -> dict[str, dict[str, Any]]:
    """For as many agents as there are colours: first any of the user's, and then by the headline's order."""
    own = {run["agent"] for run in board["runs"] if "seed" in run and not run.get("published")}
    agents = sorted((row["agent"] for row in board.get("headline", ())), key=lambda agent: agent not in own)
    looks = zip(agents, COLOURS, _MARKERS, strict=False)
    return {agent: {"color": colour, "marker": marker} for agent, colour, marker in looks}


def _score_scale(axes: Any, axis: str, scores: list[float]) -> None:
    def place(score: Any) -> Any:
        return np.arcsinh((score - 1) / _NEAR)

    def score_at(position: Any) -> Any:
        return 1 + _NEAR * np.sinh(position)

    getattr(axes, f"set_{axis}scale")("function", functions=(place, score_at))
    getattr(axes, f"set_{axis}ticks")(_TICKS, [f"{tick:g}" for tick in _TICKS])
    low, high = place(min(*scores, 0.9)) - 0.15, place(max(*scores, 1.02)) + 0.3
    getattr(axes, f"set_{axis}lim")(score_at(low), score_at(high))
    axes.spines[["top", "right"]].set_visible(False)


def _legend(figure: Figure, styles: dict[str, dict[str, Any]]) -> None:
    handles = [Line2D([], [], linestyle="none", **style) for style in styles.values()]
    names, columns = [plot_text(name, 28) for name in styles], -(-len(styles) // (1 + len(styles) // 5))
    figure.legend(handles, names, loc="outside lower center", ncols=max(columns, 1), frameon=False)


def _gaps(board: Content) -> Figure:
    """Before v4: a panel for each instance, with a bar for each policy's distance from the bound."""
    count, notes = len(board["bounds"]), Notes(board)
    lines, columns = _grid(count)
    figure = Figure((max(3.3 * columns, 7), 1.1 + 1.7 * lines), dpi=110, layout="constrained")
    for k, (instance, bound) in enumerate(board["bounds"].items()):
        axes, rows = figure.add_subplot(lines, columns, k + 1), rows_of(board, instance)
        gaps, errors = ([100 * row[key] for row in rows] for key in ("optimality_gap", "optimality_gap_ci95"))
        labels = [f"{gap:z.2f}" + notes.marks([row["agent"]], [instance]) for row, gap in zip(rows, gaps, strict=True)]
        bars(axes, {row["agent"]: _colour(row) for row in rows}, gaps, labels, errors)
        axes.set_title(plot_text(instance) + " *" * (bound["stopped"] != "converged"))
        axes.set_xlim(right=1.15 * axes.get_xlim()[1])
        axes.spines[["top", "right"]].set_visible(False)
    told = {row["agent"] for row in board["rows"] if row.get("reference")}
    complete = [row for row in board.get("headline", []) if row["instances"] == count and row["agent"] not in told]
    scores = "; ".join(f"{plot_text(row['agent'], 16)} {interval(row)}" for row in complete[: 2 + (columns > 2)])
    where = f"Suite {title(board)}, {count} instance{'s' * (count > 1)}"
    figure.suptitle(where + f"\nheadline score: {scores}" * bool(scores), fontsize=8 + columns)
    caption = "% below the bound (*: open), with 95% intervals; hatched bars run off the scale\n"
    caption += "blue: beats the heuristic; orange: does not; grey: classical"
    figure.supxlabel(caption + f"\n{_NOTES}" * bool(notes.lines("text")), fontsize=7 + columns)
    return figure


def _colour(row: Content) -> str:
    return _GREY if not row["seeds"] or row.get("reference") else _BLUE if row["vs_heuristic"] > 0 else _ORANGE


def _grid(panels: int) -> tuple[int, int]:
    columns = min(panels, 3 if panels < 7 else 4)
    return -(-panels // columns), columns


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()
