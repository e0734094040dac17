"""The cells of a CSV or Excel file, before anything is known of their meaning."""

import csv
import io
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ato_gym._utils.errors import InputError
from ato_gym._utils.files import PathLike, read_bytes, read_text
from ato_gym.data.readers.cells import Cell
from ato_gym.data.readers.workbooks import MAX_CELLS, read_workbook

MAX_BYTES = 256 * 2**20
_SEPARATORS = ",;\t|"
_END = "the end of the file"  # a last row, which an open quote would swallow


@dataclass(frozen=True)
class Sheet:
    """One way to read a file: an Excel sheet, or the text split at a separator."""

    source: str
    rows: list[list[Cell]]
    separator: str = ""
    title: str = ""


def read_sheets(path: PathLike, sheet: str | None, encoding: str | None) -> Iterator[Sheet]:
    """Every reading of `path`, the likeliest first. The content decides the format, not the file's name."""
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old .xls or a password-protected workbook; save it as plain .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        sheets = read_workbook(path, data, sheet)
        return (Sheet(f"{path}, sheet {title!r}" if title else str(path), rows, "", title) for title, rows in sheets)
    if sheet is not None:
        raise InputError(f"{path} is not an Excel workbook, so it has no sheet {sheet!r}")
    return _delimited(path, read_text(path, MAX_BYTES, encoding, "--encoding"))


def _delimited(path: PathLike, text: str) -> Iterator[Sheet]:
    if not text.strip():
        raise InputError(f"{path} is empty")
    lines = text.split("\n", 200)[:200]
    for separator in sorted(_SEPARATORS, key=lambda mark: -sum(mark in line for line in lines)):
        if separator != "," and separator not in text:
            continue
        rows: list[list[Any]] = []
        with suppress(csv.Error):  # Spaces before a cell stay if they can, since they may indent a list.
            rows += csv.reader(io.StringIO(f"{text}\n{_END}"), delimiter=separator, skipinitialspace=' "' in text)
        if rows[-1:] != [[_END]]:
            number = len(rows) + (not rows or _END not in str(rows[-1][-1:]))
            raise InputError(f"{path} is not a table: a quote in row {number} is never closed")
        if (width := max(map(len, rows))) * len(rows) > MAX_CELLS:
            raise InputError(f"{path} has too many cells ({len(rows):,} rows of up to {width:,}); keep fewer")
        yield Sheet(str(path), [row + [""] * (width - len(row)) for row in rows[:-1]], separator)
