"""Showing users' names as text in a terminal, a plot or a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any


def printable(text: str) -> str:
    """`text` on one line, with control characters spelled out."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def plot_text(text: str, most: int = 40) -> str:
    """A label that Matplotlib will neither read as mathematics nor drop from a legend."""
    text = printable(text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1, style: str = "simple") -> str:
    """Formatted cells in columns; the first `left` are aligned left and the rest right."""
    from tabulate import tabulate

    cells = [[printable(cell) for cell in row] for row in rows]
    align = ["left" if k < left else "right" for k in range(len(header))] if cells else None
    return tabulate(cells, [printable(name) for name in header], style, disable_numparse=True, colalign=align)


def to_csv(rows: Sequence[Mapping[str, Any]]) -> str:
    """CSV in which no text can be taken for a formula. The columns are the keys of all rows."""

    def inert(value: Any) -> Any:
        risky = isinstance(value, str) and (
            value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r")
        )
        return "'" + value if risky else value

    columns = list(dict.fromkeys(key for row in rows for key in row))
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(map(inert, columns))
    writer.writerows([inert(row.get(key)) for key in columns] for row in rows)
    return out.getvalue()
