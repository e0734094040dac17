"""The cells of an Excel workbook, as its author saw them.

Calamine reads values quickly, but gives 0.2 for a cell shown as 20%, and nothing for an error or for a formula that
was never calculated. So those cells are turned into text first.
"""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook, SheetVisibleEnum

from ato_gym._utils.errors import InputError, suggestion
from ato_gym._utils.files import PathLike
from ato_gym.data.readers.cells import NO_RESULT, Cell

MAX_CELLS = 64 * 2**20
_MAX_UNPACKED_BYTES = 512 * 2**20
_FILLED = rb' r="([A-Z]+)(\d+)"[^>/]*>\s*<[^/]'


def read_workbook(path: PathLike, data: bytes, wanted: str | None) -> Iterator[tuple[str, list[list[Cell]]]]:
    """The rows of the sheet `wanted`, or else of each visible one. A title comes with them if there are several."""
    try:
        book = CalamineWorkbook.from_filelike(_as_shown(data))
        visible = [about.name for about in book.sheets_metadata if about.visible == SheetVisibleEnum.Visible]
        titles = [title for title in book.sheet_names if title in (visible if wanted is None else [wanted])]
        sheets = [book.get_sheet_by_name(title, load_merged_cells=True) for title in titles]
    except Exception as error:  # A damaged workbook fails in many ways, and each means the same to the user.
        raise InputError(f"cannot read {path} as an Excel workbook ({error}); save it as .xlsx or CSV") from None
    if wanted is not None and not sheets:
        raise InputError(f"{path} has no sheet {wanted!r}; {suggestion(wanted, book.sheet_names)}")
    for sheet in sheets:
        rows = [list(map(_cell, row)) for row in sheet.to_python(skip_empty_area=False)]
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():  # A merged cell speaks for each of its rows.
            for row in rows[top + 1 : bottom + 1]:
                row[left : left + 1] = rows[top][left : left + 1]
        yield sheet.name if len(book.sheet_names) > 1 else "", rows


def _cell(value: Any) -> Cell:
    if isinstance(value, datetime.date):
        return str(value)[:19].removesuffix(" 00:00:00")
    return float(value) if type(value) in (int, float) else str(value)


def _as_shown(data: bytes) -> io.BytesIO:
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(shown := io.BytesIO(), "w") as copy:
        if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise ValueError("it unpacks to more than 512 MB")
        is_stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))
        percent = _percent_styles(archive.read("xl/styles.xml")) if "xl/styles.xml" in archive.namelist() else []
        for name in archive.namelist():
            xml = archive.read(name)
            copy.writestr(name, _sheet_as_shown(xml, percent, is_stale) if b"sheetData>" in xml else xml)
    shown.seek(0)
    return shown


def _percent_styles(xml: bytes) -> list[bytes]:
    styles = ElementTree.fromstring(xml)
    codes = {"9": "0%", "10": "0.00%"}
    codes |= {form.attrib["numFmtId"]: form.attrib["formatCode"] for form in styles.iterfind("{*}numFmts/*")}
    forms = [codes.get(style.get("numFmtId", ""), "") for style in styles.iterfind("{*}cellXfs/*")]
    return [b' s="%d"' % k for k, form in enumerate(forms) if "%" in re.sub(r'".*?"|[\\_].', "", form)]


def _sheet_as_shown(xml: bytes, percent: list[bytes], is_stale: bool) -> bytes:
    """is_stale: whether the file asks to be calculated on opening, so that a formula's 0 only holds a place."""

    def as_text(cell: re.Match[bytes]) -> bytes:
        prefix, attributes, content = cell.groups()
        kind = (re.findall(rb' t="(\w+)"', attributes) or [b"n"])[0]
        value = (re.findall(rb"<(?:\w+:)?v\b[^>]*>([^<]*)", content) or [None])[0]
        is_missing = value is None or (not value and kind != b"str") or (is_stale and value == b"0")
        if is_missing and kind != b"inlineStr" and re.search(rb"<(\w+:)?f\b", content):
            value = NO_RESULT.encode()
        elif kind == b"n" and value and any(style in attributes for style in percent):
            value = b"%.12e%%" % (100 * float(value))
        elif kind != b"e" or not value:
            return cell[0]
        attributes = attributes.replace(b' t="%s"' % kind, b"")
        return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (prefix, attributes, prefix, value, prefix, prefix)

    if last := re.match(rb".*" + _FILLED, xml, re.DOTALL):  # Calamine holds every cell up to the farthest.
        letters = max({cell[1] for cell in re.finditer(_FILLED, xml)}, key=lambda name: (len(name), name))
        if int(last[2]) * sum((letter - 64) * 26**k for k, letter in enumerate(letters[::-1])) > MAX_CELLS // 4:
            raise ValueError(f"a sheet has too many cells, up to {letters.decode()}{int(last[2])}")
    marked = b"|".join([b' t="e"', *percent, rb">\s*<\1f\b"])
    return re.sub(rb"<(\w+:|)c\b(?=[^>]*(?:%b))([^>]*)(?<!/)>(.*?)</\1c>" % marked, as_text, xml, flags=re.DOTALL)
