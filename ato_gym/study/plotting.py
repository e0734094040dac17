"""The figures' common look. No pyplot, so nothing here needs a display or touches the user's own figures."""

from io import BytesIO
from typing import Any

from matplotlib.figure import Figure

FIGURE_FORMATS = ("png", "pdf", "svg")
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#999999")  # Okabe and Ito's palette
MARKERS = "osD^vPX"


def new_figure(title: str, size: tuple[float, float], rows: int = 1, columns: int = 1) -> tuple[Figure, Any]:
    """A figure and the flat list of its panels."""
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(title)
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="0.92")
        panel.set_axisbelow(True)
    return figure, panels


def line_with_intervals(panel: Any, x: Any, y: Any, ci95: Any, index: int, label: str, colour: Any = None) -> None:
    colour = COLOURS[index] if colour is None else colour
    panel.errorbar(x, y, ci95, color=colour, marker=MARKERS[index], markersize=3.5, lw=1.3, capsize=2.5, label=label)


def render(figure: Figure, file_format: str) -> bytes:
    buffer = BytesIO()
    figure.savefig(buffer, format=file_format, dpi=110)
    return buffer.getvalue()
