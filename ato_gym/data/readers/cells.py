"""Single cells, and words for lists of them."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

Cell = str | float  # Text, or a number that the spreadsheet stored as one.
NO_RESULT = "#FORMULA!"  # stands for a formula that was saved without its result
YES_NO = dict.fromkeys(["yes", "y", "true", "t", "x", "ja", "1"], 1.0)
YES_NO |= dict.fromkeys(["no", "n", "false", "f", "nein", "0"], 0.0)


def text_of(cell: Cell) -> str:
    """A cell on one line, without padding or invisible marks."""
    if not isinstance(cell, str):
        return f"{cell:.15g}"
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", re.sub("[\u200b\u200e\u200f\ufeff]", "", cell))
    return " ".join(cell.split())


def name_key(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().removesuffix(".")


def each(column: pd.Series, read: Callable[[Any], Any], dtype: type = object) -> pd.Series:
    """`read` of every cell. It runs once per distinct cell, which makes long columns quick."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    return pd.Series([read(cell) for cell in distinct], dtype=dtype).take(codes).set_axis(column.index)


def as_list(values: object) -> list[str]:
    """An option that takes none, one or several."""
    return [] if values is None else [str(value) for value in np.atleast_1d(np.array(values, object))]


def listed(rows: Sequence[int]) -> str:
    """Row numbers for a message."""
    more = f" and {len(rows) - 3:,} more" if len(rows) > 3 else ""
    return f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:3]))}{more}"
