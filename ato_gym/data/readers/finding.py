"""Finding a table's header, its columns and its rows of data among titles, notes and totals."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from ato_gym._utils.errors import InputError, one_of, suggestion
from ato_gym._utils.files import PathLike
from ato_gym._utils.text import quoted
from ato_gym.data.readers.cells import NO_RESULT, Cell, as_list, each, listed, name_key, text_of
from ato_gym.data.readers.headings import IGNORED, Column, Schema, key_of, match, match_wide, places_of
from ato_gym.data.readers.sheets import Sheet, read_sheets
from ato_gym.data.readers.table import Block, Layout, Table, naming_columns

LABELS = "the headings"  # the title of the products or periods of a wide table
_HEADER_ROWS = 50
_SAMPLE = 200
_TOTAL = re.compile(r"(grand |sub-? ?)?totals?:?|all (products|items)|sum:?|summe|gesamt|合计|总计|合計", re.IGNORECASE)


@dataclass(frozen=True)
class _Header:
    """A row of a sheet, tried as the header."""

    sheet: Sheet
    place: int
    headings: list[str]
    columns: dict[str, list[Column]]  # by role
    blocks: dict[str, dict[str, Column]]  # of a wide table, by label
    label: str  # what those labels are: "product" or "period"
    missing: list[str]

    @property
    def roles(self) -> set[str]:
        return {*self.columns, *(role for own in self.blocks.values() for role in own)}

    @property
    def taken(self) -> dict[str, str]:
        return {role: self.headings[column.place] for role, (column, *_) in self.columns.items()}


def read_table(path: PathLike, schema: Schema, layout: Layout) -> Table:
    """The table of this kind in the file, or in each sheet that `layout` names, stacked."""
    for role in layout.columns:
        one_of("column", role, schema.roles)
    found: list[tuple[Block, pd.DataFrame, pd.DataFrame]] = []
    for title in dict.fromkeys(as_list(layout.sheet)) or [None]:
        header = _find_header(path, title, schema, layout)
        with naming_columns(header.taken):
            found += _blocks(header, schema)
    blocks, cells, others = zip(*found, strict=True)
    sources = {block.sheet.source for block in blocks}
    source = str(path) if len(sources) > 1 else header.sheet.source
    titles, units = {}, {}
    for role in dict.fromkeys(role for block in blocks for role in block.headings):
        having = [block for block in blocks if role in block.headings]
        names = list(dict.fromkeys(block.headings[role] for block in having))
        titles[role] = ", ".join(names if len(names) < 9 else [names[0], "...", names[-1]])
        units[role], *unlike = dict.fromkeys(block.units[role] for block in having)
        if unlike:
            raise InputError(f"{source}: the columns {titles[role]!r} differ in their units; use one")
        if lacking := sources - {block.sheet.source for block in having}:
            raise InputError(f"{min(lacking)} has no column like {names[0]!r}; give the sheets the same columns")
    body = _stacked(cells)
    table = Table(
        source, layout, schema.flags, blocks, titles, units, body, _stacked(others), pd.Series(True, body.index)
    )
    for role in titles:
        table.refuse(body[role] == NO_RESULT, role, "has no stored result; open the workbook in Excel, and save it")
    return table


def picked(table: Table) -> Table:
    """The rows that the layout's `where` asks for."""
    for condition, wanted in table.layout.where.items():
        heading, flag = condition.removesuffix("!").strip(), f"{table.flags}where"
        columns = {**{title: table.cells[role] for role, title in table.headings.items()}, **dict(table.others.items())}
        if not (places := places_of(heading, list(columns))):
            raise InputError(f"{table.source} has no column {heading!r} for {flag}; {suggestion(heading, columns)}")
        column = list(columns.values())[places[0]]
        keys = each(column, lambda cell: name_key(text_of(cell)))
        values = {name_key(text_of(value)): value for value in as_list(wanted)}
        found = set(keys.unique())
        absent = [value for key, value in values.items() if key not in found]
        if absent and not condition.endswith("!"):
            hint = suggestion(absent[0], list(map(text_of, column.unique()[:20])))
            raise InputError(f"{table.source} has no row with {heading} = {absent[0]!r}; {hint}")
        table = table.keep(keys.isin(values) != condition.endswith("!"))
        if table.cells.empty:
            raise InputError(f"{table.source} has no row left after {flag} on {heading!r}")
    return table


def headings_in(path: PathLike, title: str | None, encoding: str | None) -> list[str]:
    """Every cell of the file that could be a heading."""
    headings = []
    for sheet in read_sheets(path, title, encoding):
        headings += [text_of(cell) for row in sheet.rows[:_HEADER_ROWS] for cell in row]
        if sheet.separator:  # The other separators are less likely, and may not split the text at all.
            break
    return headings


def _find_header(path: PathLike, title: str | None, schema: Schema, layout: Layout) -> _Header:
    tried = []
    for sheet in read_sheets(path, title, layout.encoding):
        for place in range(min(_HEADER_ROWS, len(sheet.rows))):
            tried.append(_try_header(sheet, place, schema, layout))
            if not tried[-1].missing:
                break
        if sheet.separator and tried and not tried[-1].missing:
            break
    found = [header for header in tried if not header.missing]
    found = [header for header in found if header.roles & set(schema.preferred)] or found
    if len(found) > 1:
        sources = f"{found[0].sheet.source} and {found[1].sheet.source}"
        raise InputError(f"{sources} both hold such a table; pass {schema.flags}sheet NAME for each one to read")
    if found:
        return found[0]
    if not tried:
        raise InputError(f"{path} is empty")
    header = max(tried, key=lambda one: (len(one.columns), sum(map(bool, one.headings))))
    role, headings = header.missing[0], [heading for heading in header.headings if heading not in ("", IGNORED)]
    with naming_columns(header.taken):
        if name := layout.columns.get(role):
            raise InputError(f"{header.sheet.source} has no column {name!r}; {suggestion(name, headings)}")
        usual = schema.roles[role].split(",")[0]
        headings.sort(key=lambda heading: key_of(usual) not in key_of(heading))
        remedy = f"head one {usual!r}, or name it with {schema.column_flag(role)}{schema.hints.get(role, '')}"
        raise InputError(f"{header.sheet.source} has no {role} column among {quoted(headings, 12)}; {remedy}")


def _try_header(sheet: Sheet, place: int, schema: Schema, layout: Layout) -> _Header:
    @cache
    def sample(column: int) -> list[Cell]:
        places = np.unique(np.linspace(place, len(sheet.rows) - 1, _SAMPLE).astype(int))[1:]
        return [cell for k in places if text_of(cell := sheet.rows[k][column])]

    headings, chosen = [text_of(cell) for cell in sheet.rows[place]], layout.columns
    ignored = {k for name in as_list(layout.ignore) for k in places_of(name, headings)}
    headings = [IGNORED if k in ignored else heading for k, heading in enumerate(headings)]
    columns = match(headings, sample, replace(schema, unmistakable={}), chosen)
    label = next((role for role in schema.labels if role not in columns), "")
    is_long = not label or (label == "product" and chosen.keys() & set(schema.wide))
    blocks = {} if is_long else match_wide(headings, sample, schema, label)
    present = {role for own in blocks.values() for role in own} | ({label} if blocks else set())
    if columns or blocks:  # Only now is this row likely enough to be the header to look at every column.
        # Beside a column for each period, a lone revenue is a total, but a lone price holds throughout.
        totals = {"quantity", "revenue"} if label == "period" else set(schema.wide)
        unshared = present | totals if blocks else set()
        columns = {role: one for role, one in match(headings, sample, schema, chosen).items() if role not in unshared}
    present |= set(columns)
    missing = [role for role in chosen if role not in present]
    for group in schema.required:  # One column cannot do for two groups.
        if not present & set(group) or len(present) < 2:
            missing += [role for role in group if role not in present][:1]
    return _Header(sheet, place, headings, columns, blocks, label, missing)


def _blocks(header: _Header, schema: Schema) -> Iterator[tuple[Block, pd.DataFrame, pd.DataFrame]]:
    """Each block with its cells by role, and its other cells by heading."""
    sheet, headings = header.sheet, header.headings
    for role, (first, *rivals) in header.columns.items():
        if rivals:
            both = f"{headings[first.place]!r} and {headings[rivals[0].place]!r}"
            problem = f"could both be the {role.replace('_', ' ')}; choose with {schema.column_flag(role)}"
            raise InputError(f"{sheet.source}, row {header.place + 1}: columns {both} {problem}")
    shared = {role: column for role, (column,) in header.columns.items()}
    groups = {label: shared | own for label, own in header.blocks.items()} or {"": shared}
    used = sorted({column.place for group in groups.values() for column in group.values()})
    body, units_row = _body(header, used, schema)
    spare = {heading: k for k, heading in enumerate(headings) if heading not in ("", IGNORED) and k not in used}
    others = _columns(body, spare)
    for label, group in groups.items():
        cells = _columns(body, {role: column.place for role, column in group.items()})
        own = {role: headings[column.place] for role, column in group.items()}
        said = {role: (column.unit, units_row.get(column.place, "")) for role, column in group.items()}
        units = {role: " ".join(dict.fromkeys(filter(None, words))) for role, words in said.items()}
        if label:
            cells[header.label], own[header.label], units[header.label] = label, LABELS, ""
        yield Block(sheet, own, units), cells, others


def _body(header: _Header, used: list[int], schema: Schema) -> tuple[pd.DataFrame, dict[int, str]]:
    """The rows of data, and the units in a row under the header, by column."""
    sheet, headings = header.sheet, header.headings
    first = header.place + 2  # as a spreadsheet numbers the row
    key = schema.required[0][0]  # the role that every row of data has
    body = pd.DataFrame(sheet.rows[first - 1 :], range(first, len(sheet.rows) + 1), range(len(headings)), dtype=object)
    texts = pd.DataFrame({place: each(body[place], text_of) for place in used}, dtype=object)
    totals = pd.DataFrame({place: each(texts[place], _TOTAL.fullmatch).notna() for place in used}).any(axis=1)
    count = (texts != "").sum(axis=1)
    kept = (count > 0) & ~totals & (texts != [headings[place] for place in used]).any(axis=1)
    notes, units = pd.Series(False, body.index), {}
    if used[0] == 0 and header.columns.get("component") != [Column(0)]:  # A part's name alone is no note.
        heads_rows = texts.loc[kept, 0].shift(-1).eq("").reindex(body.index, fill_value=False)
        for number in body.index[kept & (count == 1) & ~(heads_rows & (key == "product"))]:
            notes[number] = not any(map(text_of, sheet.rows[number - 1][1:]))
    for number in body.index[kept & ~notes][:1]:
        row = texts.loc[number]
        name = row[header.columns[key][0].place if key in header.columns else used[0]]
        named = name and (key not in header.columns or schema.unmistakable.get(key, bool)([name]))
        if not (named or re.search(r"\d", re.sub("1?000", "", "".join(row)))):
            kept[number], units = False, row.to_dict()
    body = body[kept & ~notes]
    if body.empty:
        raise InputError(f"{sheet.source} has no data below its header in row {first - 1}")
    width = max(k for k, heading in enumerate(headings) if heading or k in used) + 1
    for place in range(width, len(headings)) if sheet.separator == "," else ():
        if (extra := each(body[place], text_of) != "").any():
            raise InputError(
                f"{sheet.source}, row {extra.idxmax()} has more cells than the header; put quotes around numbers and "
                "names that hold a comma"
            )
    if skipped := list(notes.index[notes]):
        warnings.warn(f"{sheet.source}: skipped {listed(skipped)}, with a note and no data", stacklevel=2)
    return body, units


def _columns(body: pd.DataFrame, places: Mapping[str, int]) -> pd.DataFrame:
    return body[list(places.values())].set_axis(list(places), axis=1).copy()


def _stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    if len(frames) == 1:
        return frames[0]
    columns = list(dict.fromkeys(column for frame in frames for column in frame))
    whole = [frame.reindex(columns=columns, fill_value="") for frame in frames]
    return pd.concat([frame.set_axis(frame.index * len(frames) + k) for k, frame in enumerate(whole)])
