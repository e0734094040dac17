"""A workbook is read as its author saw it, at any size."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pytest

from ato_gym import InputError
from ato_gym.data.fitting import Layout
from ato_gym.data.readers.parts import read_parts
from ato_gym.data.readers.periods import Calendar
from ato_gym.data.readers.sales import read_sales


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


@pytest.fixture(params=[0, 2**21], ids=["small", "large"])
def parts(request, tmp_path):
    """Saves a workbook, with a picture of some size and some of its XML as another program writes it, and reads it."""

    def read(book, *changes, products=("A",), **layout):
        book.save(plain := io.BytesIO())
        with zipfile.ZipFile(plain) as source, zipfile.ZipFile(tmp_path / "bom.xlsx", "w") as copy:
            copy.writestr("xl/media/image1.png", bytes(request.param))
            for name in source.namelist():
                xml = source.read(name).decode().replace("<v></v>", "<v/>").replace("<v />", "<v/>")
                for old, new in changes:
                    xml = xml.replace(old, new)
                copy.writestr(name, xml)
        return read_parts(
            tmp_path / "bom.xlsx", products, Layout(**layout), Calendar.starting("2025-01-06", "one week")
        )

    return read


@pytest.mark.parametrize(("value", "form"), [(0.2, "0%"), (0.2, "0.0%"), (20, '0"%"'), (20, "General")])
def test_a_percentage_is_what_the_cell_shows(parts, value, form):
    book = workbook(s=[["product", "Holding cost (% per year)"], ["A", value]])
    book.active["B2"].number_format = form
    assert parts(book).given["holding_share"] == pytest.approx(0.2 / 52)


@pytest.mark.parametrize(
    ("cell", "changes", "message"),
    [
        ("#REF!", [], "'#REF!' is a spreadsheet's error"),
        ("#N/A", [], "'#N/A' is a spreadsheet's error"),
        ("=1+2", [], "no stored result"),
        ("=1+2", [("<v/>", "")], "no stored result"),
        ("=1+2", [("<v/>", "<v>0</v>")], "no stored result"),
    ],
)
def test_an_error_or_a_formula_without_its_result_is_no_zero(parts, cell, changes, message):
    with pytest.raises(InputError, match=f"row 2, column 'lead time'.*{message}"):
        parts(workbook(s=[["product", "lead time"], ["A", cell]]), *changes)


@pytest.mark.parametrize("result", [0, 3])
def test_a_calculated_formula_is_its_result(parts, result):
    book = workbook(s=[["product", "lead time"], ["A", "=B9"]])
    assert parts(book, ("<v/>", f"<v>{result}</v>"), ('fullCalcOnLoad="1"', "")).given["lead_time"] == result


def test_a_far_cell_counts_only_if_it_holds_something(parts):
    book = workbook(s=[["product", "cost"], ["A", 4]])
    book.active["XFD9000"].font = openpyxl.styles.Font(bold=True)
    assert parts(book).given["cost"] == 4
    book.active["XFD9000"] = 1
    with pytest.raises(InputError, match="too many cells, up to XFD9000"):
        parts(book)


def test_a_sheet_for_each_product(parts):
    book = workbook(A=[["part", "qty"], ["leg", 3]], B=[["Qty", "Component"], [4, "leg"], [1, "top"]])
    assert parts(book, products=("A", "B"), sheet=["A", "B"]).bom.tolist() == [[3, 4], [0, 1]]


def test_several_sheets_are_one_history(tmp_path, ato):
    first = [["week", "price", "quantity"], *([k, 5, 10 + k] for k in range(1, 9))]
    second = [["Second half"], ["Units", "Week", "Price"], *([10 + k, k, 5] for k in range(9, 17)), [None, 17, 5]]
    workbook(H1=first, H2=second, H3=[*first[:2], [2, "ask", 1]]).save(path := tmp_path / "sales.xlsx")
    with pytest.warns(UserWarning, match="skipped row 11 of 'H2', with no quantity"):
        np.testing.assert_array_equal(read_sales(path, Layout(sheet=["H1", "H2"]))[0].quantity[:, 0], range(11, 27))
    command = "fit", path, "--out", "s.toml", "--no-plot", "--json"
    assert "--sheet NAME for each" in ato(*command, status=2)
    assert "sheet 'H3', row 3, column 'price'" in ato(*command, "--sheet", "H1", "--sheet", "H3", status=2)
    assert ato(*command, "--sheet", "H1", "--sheet", "H2")["history"]["periods"] == 16


def test_times_of_day_mark_a_log_as_they_do_in_text(tmp_path):
    first = datetime.datetime(2024, 1, 1)
    rows = [[first + datetime.timedelta(weeks=k, hours=k % 5), "A", 10, 1] for k in range(52)]
    workbook(s=[["date", "product", "price", "quantity"], *rows, *rows]).save(tmp_path / "sales.xlsx")
    history = read_sales(tmp_path / "sales.xlsx", Layout())[0]
    assert history.reading.rows == "log" and history.quantity.tolist() == [[2]] * 52
