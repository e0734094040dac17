"""Which column is which, by its heading and by what it holds."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from ato_gym.data.readers.cells import Cell, name_key, text_of
from ato_gym.data.readers.units import meaning, read_unit, words_of

Roles = Mapping[str, str]  # what a column is for -> patterns of its heading, the surest first, with commas between
Test = Callable[[Sequence[Cell]], bool]  # of a sample of a column's cells, none of them empty
Sample = Callable[[int], Sequence[Cell]]  # by a column's place
IGNORED = "\0"  # stands for the heading of a column that the user has set aside
_BRACKETS = re.compile(r"[(\[\uff08](.*?)[)\]\uff09]")
_SEAMS = re.compile(r"(?<=[^\W_])(?=[\W_])|(?<=[^\W\d])(?=\d)|(?<=[a-z])(?=[A-Z])")


@dataclass(frozen=True)
class Schema:
    """One kind of table, and what helps to find its columns."""

    roles: Roles
    required: Sequence[Sequence[str]]  # the table has a role of each group, and every row of data has the very first
    # By role: a column that passes goes before one that fails. The heading of such a role may have a unit in it.
    tests: Mapping[str, Test]
    unmistakable: Mapping[str, Test]  # the only column that passes needs no heading
    wide: Collection[str] = ()  # roles that may have a column for each product or period
    labels: Mapping[str, Callable[[str], bool]] = field(default_factory=dict)  # whether a heading names such a one
    flagged: Collection[str] = ()  # roles that have a --ROLE-column flag
    flags: str = "--"  # how the flags for this file start
    preferred: Collection[str] = ()  # Of several sheets that hold such a table, those with one of these roles count.
    hints: Mapping[str, str] = field(default_factory=dict)  # by role, another remedy for its missing column

    def column_flag(self, role: str) -> str:
        return f"--{role}-column" if role in self.flagged else f"{self.flags}column {role}=HEADING"


@dataclass(frozen=True)
class Column:
    place: int
    unit: str = ""  # the heading's words on it


def holds_any(names: Iterable[str]) -> Test:
    keys = set(map(name_key, names))
    return lambda cells: any(name_key(text_of(cell)) in keys for cell in cells)


def key_of(heading: str) -> str:
    """A heading without case, punctuation, or what it has in brackets."""
    return "".join(words_of(_BRACKETS.sub(" ", heading)))


@lru_cache(4096)
def _readings(heading: str) -> list[tuple[str, str]]:
    """Each way to take a heading as a name and a unit. The first has only the brackets for its unit."""
    words, said = words_of(_BRACKETS.sub(" ", heading)), _BRACKETS.findall(heading)
    plain = [k for k, word in enumerate(words) if meaning(word) is None] or [len(words), -1]
    spans = [(a, b) for a in range(plain[0] + 1) for b in range(len(words), max(plain[-1], a), -1)]
    spans = spans if len(words) < 12 else spans[:1]
    return [("".join(words[a:b]), " ".join([*words[:a], *words[b:], *said])) for a, b in spans]


@lru_cache(4096)
def _rank(key: str, patterns: str) -> int | None:
    return next((k for k, one in enumerate(patterns.replace(" ", "").split(",")) if re.fullmatch(one, key)), None)


def _offers(heading: str, patterns: str, measured: bool) -> Iterator[tuple[tuple[bool, int], str]]:
    for cut, (key, unit) in enumerate(_readings(heading)[: None if measured else 1]):
        if (rank := _rank(key, patterns)) is not None:
            yield (cut > 0, rank), unit


def places_of(name: str, headings: Sequence[str]) -> list[int]:
    """The columns that a user's `name` means."""
    exact = [k for k, heading in enumerate(headings) if name_key(heading) == name_key(text_of(name))]
    return exact or [k for k, heading in enumerate(headings) if key_of(name) and key_of(heading) == key_of(name)]


def match(
    headings: Sequence[str], sample: Sample, schema: Schema, chosen: Mapping[str, str]
) -> dict[str, list[Column]]:
    """For each role that has any, the columns with the best claim to it. `chosen` has the user's own picks."""
    columns: dict[str, list[Column]] = {}
    roles = schema.roles
    for role, name in chosen.items():
        for place in places_of(name, headings):
            bracketed = (False, 0), " ".join(_BRACKETS.findall(headings[place]))
            _, unit = min(_offers(headings[place], roles[role], True), default=bracketed)
            columns.setdefault(role, []).append(Column(place, "" if read_unit(unit).unknown else unit))
    for role in (role for role in roles if role not in chosen):
        taken = {column.place for claimed in columns.values() for column in claimed}
        free = [place for place, heading in enumerate(headings) if place not in taken and heading != IGNORED]
        test, claims = schema.tests.get(role), {}
        for place in free:
            if offer := min(_offers(headings[place], roles[role], test is not None), default=None):
                claims[Column(place, offer[1])] = (bool(test and not test(sample(place))), *offer[0])
        if role in schema.unmistakable and all(fails for fails, *_ in claims.values()):
            passing = [Column(place) for place in free if schema.unmistakable[role](sample(place))]
            claims |= dict.fromkeys(passing, (False, False, 0))
        if claims:
            columns[role] = [column for column, claim in claims.items() if claim == min(claims.values())]
    return columns


def match_wide(headings: Sequence[str], sample: Sample, schema: Schema, label: str) -> dict[str, dict[str, Column]]:
    """Columns by the `label` of a block and by role, for headings such as price1, "Tea units" or "Price (2024-05)".

    A heading that is only a label has its quantity.
    """
    blocks: dict[str, dict[str, Column]] = {}
    spelled: dict[str, str] = {}
    for place, heading in enumerate(headings):
        splits = [
            (len(part), -order, role, name, unit)
            for part, name, unit in _splits(heading)
            for order, role in enumerate(schema.wide)
            if _rank(key_of(part), schema.roles[role]) is not None
        ]
        if not splits and schema.labels[label](heading):
            splits = [(0, 0, "quantity", heading, "")]
        if splits and (_BRACKETS.search(heading) or not role_of(heading, schema.roles)):
            *_, role, name, unit = max(splits)
            blocks.setdefault(spelled.setdefault(name_key(name), name), {})[role] = Column(place, unit)
    named = {name: own for name, own in blocks.items() if schema.labels[label](name)}
    paired = {name: own for name, own in blocks.items() if len(own.keys() & {"price", "quantity", "revenue"}) > 1}
    if len(named) == 1 and label == "product":  # Unless it heads only numbers, a lone name is part of a title.
        cells = [cell for own in named.values() for column in own.values() for cell in sample(column.place)]
        return named if cells and all(schema.tests["quantity"]([cell]) for cell in cells) else {}
    found = named or (paired if label == "product" else {})
    return found if len(found) > 1 else {}


def role_of(heading: str, roles: Roles) -> str | None:
    return next((role for role in roles if _rank(key_of(heading), roles[role]) is not None), None)


def _splits(heading: str) -> Iterator[tuple[str, str, str]]:
    """Each way to cut a heading into a role's part, a product's name and a unit."""
    said = _BRACKETS.findall(heading)
    bare = _BRACKETS.sub(" ", heading).strip()
    if len(said) == 1:
        yield bare, said[0], ""
    text, unit = (heading, "") if read_unit(" ".join(said)).unknown else (bare, " ".join(said))
    for seam in _SEAMS.finditer(text[:200]):
        left, right = (side.strip(" _-.:") for side in (text[: seam.start()], text[seam.start() :]))
        if left and right and not _BRACKETS.fullmatch(right):
            yield from ((part, label, unit) for part, label in ((left, right), (right, left)) if "(" not in part)
