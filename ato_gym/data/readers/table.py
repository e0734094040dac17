"""A table whose columns have been found, and the messages that point into it."""

import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ato_gym._utils.errors import InputError
from ato_gym.data.readers.cells import each, listed, name_key, text_of
from ato_gym.data.readers.sheets import Sheet

Conditions = Mapping[str, str | Sequence[str]]


@dataclass(frozen=True)
class Layout:
    """What the user says of a file that cannot be told from it."""

    columns: Mapping[str, str] = field(default_factory=dict)  # of the sales, as in {"price": "Net"}
    sheet: str | Sequence[str] | None = None  # several are read as one table
    bom_sheet: str | Sequence[str] | None = None
    encoding: str | None = None
    decimal: str | None = None  # "point" or "comma"
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    where: Conditions = field(default_factory=dict)  # {"store": "1"} keeps those rows, and {"store!": "1"} the others
    rows: str | None = None  # "log" or "summary"
    ignore: Sequence[str] = ()  # headings of columns that play no part
    bom_columns: Mapping[str, str] = field(default_factory=dict)
    bom_where: Conditions = field(default_factory=dict)
    bom_ignore: Sequence[str] = ()
    bom_quantities: str | None = None  # of an indented list: "per-parent", "per-batch" or "total"
    one_per_row: bool = False  # whether each row of a log without quantities is one unit

    def for_bom(self) -> "Layout":
        own = {name: getattr(self, f"bom_{name}") for name in ("columns", "sheet", "where", "ignore")}
        return replace(self, **own)


class Block(NamedTuple):
    """One sheet, or the columns of one product or period in a wide one. Headings and units are by role."""

    sheet: Sheet
    headings: dict[str, str]
    units: dict[str, str]


@dataclass(frozen=True, eq=False)
class Table:
    """Cells with a column per role, stacked from K blocks.

    The index is K times the row number that a spreadsheet shows, plus the block's place.
    """

    source: str
    layout: Layout
    flags: str  # how the flags for this file start
    blocks: Sequence[Block]
    headings: dict[str, str]
    units: dict[str, str]  # by role, in the file's words
    cells: pd.DataFrame
    others: pd.DataFrame  # the columns without a role, by heading
    watched: pd.Series  # the rows whose faults matter

    def __contains__(self, role: str) -> bool:
        return role in self.headings

    def keep(self, rows: pd.Series) -> "Table":
        """The table with the rows where `rows` holds."""
        rows = rows[self.cells.index]
        return replace(self, cells=self.cells[rows], others=self.others[rows], watched=self.watched[rows])

    def lenient(self) -> "Table":
        """The table with no row watched, in which an unreadable number is NaN."""
        return replace(self, watched=self.watched & False)

    def recast(self, role: str, new: str | None) -> "Table":
        """The table with a column in another role, or in none."""

        def renamed(by_role: Mapping[str, str]) -> dict[str, str]:
            return {name: text for key, text in by_role.items() if (name := new if key == role else key)}

        others = self.others if new else self.others.assign(**{self.headings[role]: self.cells[role]})
        cells = self.cells.rename(columns={role: new}) if new else self.cells.drop(columns=role)
        return replace(self, cells=cells, headings=renamed(self.headings), units=renamed(self.units), others=others)

    def without(self, role: str) -> "Table":
        """The table from which a column is gone."""
        table = self.recast(role, None)
        return replace(table, others=table.others.drop(columns=self.headings[role]))

    def with_column(self, role: str, cells: pd.Series, heading: str | None = None) -> "Table":
        """The table with `cells` in a role. They replace any other column that has this heading."""
        heading = self.headings[role] if heading is None else heading
        others, headings = self.others.drop(columns=heading, errors="ignore"), self.headings | {role: heading}
        return replace(self, cells=self.cells.assign(**{role: cells}), headings=headings, others=others)

    def filled_down(self, role: str) -> "Table":
        """The table in which an empty cell repeats the one above it in its block."""
        cells = self.cells[role]
        places = pd.Series(range(len(cells)), cells.index)
        above = places.where(self.texts(role) != "").groupby(cells.index % len(self.blocks)).ffill().fillna(places)
        return self.with_column(role, cells.iloc[above.astype(int)].set_axis(cells.index))

    def sheet_titles(self) -> pd.Series:
        titles = np.array([block.sheet.title for block in self.blocks], object)
        return pd.Series(titles[self.cells.index % len(self.blocks)], self.cells.index)

    def error(self, row: int, role: str, problem: str) -> InputError:
        """role: or the heading of a column without one."""
        number, block = row // len(self.blocks), self.blocks[row % len(self.blocks)]
        heading = block.headings.get(role, self.headings.get(role, role))
        return InputError(f"{block.sheet.source}, row {number}, column {heading!r}: {problem}")

    def refuse(self, bad: pd.Series, role: str, problem: str) -> None:
        """Raise for the first row where `bad` holds. `problem` follows the cell's content."""
        if len(rows := self._among_watched(bad)):
            cell = (self.cells if role in self else self.others).at[rows[0], role]
            raise self.error(rows[0], role, f"{text_of(cell)!r:.60} {problem}")

    def report(self, bad: pd.Series, message: str) -> None:
        """Warn of the rows where `bad` holds, if there are any. Their numbers go in the {} of `message`."""
        if len(rows := self._among_watched(bad)):
            by_sheet = pd.Series(rows // len(self.blocks), rows).groupby(self.sheet_titles(), sort=False).unique()
            several = len({block.sheet.title for block in self.blocks}) > 1
            places = [listed(list(numbers)) for numbers in by_sheet]
            if several:
                places = [f"{place} of {title!r}" for place, title in zip(places, by_sheet.index, strict=True)]
            self.warn(message.replace("{}", " and ".join(places), 1))

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.source}: {message}", stacklevel=3)

    def _among_watched(self, bad: pd.Series) -> pd.Index:
        return bad.index[bad.to_numpy(bool) & self.watched.reindex(bad.index, fill_value=False).to_numpy()]

    def texts(self, role: str) -> pd.Series:
        return each(self.cells[role], text_of)

    def names(self, role: str) -> pd.Series:
        """The column as names, which no row may lack."""
        names = self.texts(role)
        self.refuse(names == "", role, f"is empty; name the {role} in every row")
        return self.unified(names)

    def unified(self, names: pd.Series, tell: Collection[str] | None = None) -> pd.Series:
        """Spellings that differ only in case, spacing or a final stop become the commonest, with a warning.

        tell: the names worth a warning; by default all.
        """
        spellings: dict[str, str] = {}
        for name in names.value_counts(sort=False).sort_values(ascending=False, kind="stable").index:
            if (kept := spellings.setdefault(name_key(name), name)) != name and (tell is None or kept in tell):
                self.warn(f"{name!r} is taken to be {kept!r}")
        return each(names, lambda name: spellings[name_key(name)])


def described(headings: Mapping[str, str]) -> str:
    return ", ".join(f"{role} = {heading!r}" for role, heading in headings.items())


@contextmanager
def naming_columns(headings: Mapping[str, str]) -> Iterator[None]:
    """Add the columns that were taken to any error, since a wrong pick may be its cause."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{error} (columns taken: {described(headings)})" if headings else str(error)) from None
