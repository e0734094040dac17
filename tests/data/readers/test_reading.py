"""Files as people save them give the clean file's history, or a message that names the cell."""

import datetime
import re

import numpy as np
import openpyxl
import pytest

from ato_gym import InputError
from ato_gym.data.fitting import Layout
from ato_gym.data.readers.sales import read_sales

WEEKS = [week for week in range(16) if week != 5]
DAYS = [datetime.date(2024, 11, 4) + datetime.timedelta(weeks=week) for week in WEEKS]
PRICE = np.array([[2.5 + k / 4, 1200.75 - k] for k in WEEKS])
SOLD = np.array([[1500 - 7 * k, 30 + k] for k in WEEKS])


def lines(header="week,product,price,quantity", separator=",", date=str, number=str, days=DAYS):
    return [header.replace(",", separator)] + [
        separator.join([date(day), name, number(PRICE[t, j]), number(SOLD[t, j])])
        for t, day in enumerate(days)
        for j, name in enumerate(["Café", "Tea"])
    ]


def read(folder, rows, encoding="utf-8", per=None, **layout):
    (folder / "sales.csv").write_bytes("\r\n".join(rows).encode(encoding))
    return read_sales(folder / "sales.csv", Layout(**layout), per)


def assert_clean(history):
    assert history.products == ("Café", "Tea") and history.time.tolist() == WEEKS
    np.testing.assert_allclose([history.price, history.quantity], [PRICE, SOLD])


SAME = {
    "clean": lines(),
    "tabs": lines(separator="\t"),
    "german": lines(separator=";", number=lambda x: f"{x:,}".translate(str.maketrans(",.", ".,"))),
    "french": lines(separator=";", number=lambda x: f"{x:,} €".replace(",", "\u202f").replace(".", ",")),
    "dollars": lines(number=lambda x: f'"${x:,}"'),
    "other names": lines("DATE,SKU,Unit Price (EUR),Units"),
    "longer names": lines("CALENDAR_DATE,StockCode,AveragePrice,Total Volume"),
    "joined names": lines("ORDERDATE,PRODUCTCODE,PRICEEACH,QUANTITYORDERED"),
    "dates under any name": lines("ds,product,price,sales"),
    "units in headings": lines("week,product,Price (EUR/kg),Weekly Units (kg)"),
    "title and total": ["Sales, all stores", "", *lines()[:9], ",,,", "", *lines()[9:], "Total,,,99"],
    "newest first": lines()[:1] + lines()[:0:-1],
    "serial dates": lines(date=lambda day: str((day - datetime.date(1899, 12, 30)).days)),
    "week numbers": lines(date=lambda day: f"Week {(day - DAYS[0]).days // 7 + 1}"),
    "year column": lines("year,week,product,price,quantity", date=lambda day: day.strftime("%G,%V")),
}
FORMS = ["%d/%m/%Y", "%m/%d/%y", "%y-%m-%d", "%d %b %Y", "%Y%m%d", "%G-W%V", "%G%V", "%Y-%m-%d 00:00", "%Y %b %d"]
FORMS += ["%Y. %m. %d.", "%Y-%m-%d %a", "%Y%m%dT120000", "%Y%m%d120000", "%Y %m %d", "%Y/%m/%d(月)", "%Y년 %m월 %d일"]
FORMS += ["%a %m/%d/%Y", "%m/%d/%Y (%A)", "%m/%d/%Y 1 PM", "%a %b %d 10:00:00 %Y"]
SAME |= {form: lines(date=lambda day, form=form: day.strftime(form)) for form in FORMS}


@pytest.mark.parametrize("name", SAME)
def test_spellings_give_the_same_history(tmp_path, name):
    history, calendar, _ = read(tmp_path, SAME[name])
    assert_clean(history)
    assert calendar.label(0) in ("2024-11-04", "1")


@pytest.mark.parametrize("until", ["20250106", "2025. 01. 06.", "2025-01-06 Mon", 20250112])
def test_the_last_period_is_read_year_first(tmp_path, until):
    read(tmp_path, lines())
    history, calendar, _ = read_sales(tmp_path / "sales.csv", Layout(), until=until, least=1)
    assert calendar.label(history.time[-1]) == "2025-01-06"


@pytest.mark.parametrize(
    "days",
    [DAYS, [datetime.date(2023 + k // 12, k % 12 + 1, 1) for k in range(15)]],
    ids=["later days stay text", "months become days"],
)
def test_dates_that_a_spreadsheet_has_turned_round_are_refused(tmp_path, days):
    book = openpyxl.Workbook()
    book.active.append(["date", "price", "qty"])
    for day in days:
        book.active.append([day.replace(month=day.day, day=day.month) if day.day <= 12 else f"{day:%d/%m/%Y}", 3, 7])
    book.save(tmp_path / "sales.xlsx")
    for layout in (Layout(), Layout(date_order="dmy", rows="log")):
        with pytest.raises(InputError, match="day and month swapped"):
            read_sales(tmp_path / "sales.xlsx", layout)


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(tmp_path, encoding):
    assert_clean(read(tmp_path, lines(), encoding)[0])


def test_workbook_with_a_cover_sheet_and_merged_dates(tmp_path):
    book = openpyxl.Workbook()
    sheet = book.create_sheet("data")
    sheet.append(["Week", "Item", "Price", "Qty"])
    for t, day in enumerate(DAYS):
        for j, name in enumerate(["Café", "Tea"]):
            sheet.append([day, name, PRICE[t, j], SOLD[t, j]])
        sheet.merge_cells(f"A{2 * t + 2}:A{2 * t + 3}")
    book.save(tmp_path / "sales.xlsx")
    history, calendar, _ = read_sales(tmp_path / "sales.xlsx", Layout())
    assert_clean(history)
    assert calendar.label(16) == "2025-02-24"


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2025-02-24,Tea,about 3,4", "row 32, column 'price': 'about 3' is not a number"),
        ("2025-02-30,Tea,3,4", "row 32, column 'week'.*not a period"),
        ("2025-02-24,Tea,3,50,4", "row 32 has more cells"),
        (lines()[1], "row 32.*repeats row 2"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, message):
    with pytest.raises(InputError, match=f"{message}.*columns taken: period = 'week', product = "):
        read(tmp_path, [*lines(), row])


@pytest.mark.parametrize("copies", [0, 200])
def test_a_quote_that_is_never_closed_is_named(tmp_path, copies):
    with pytest.raises(InputError, match="a quote in row 32 is never closed"):
        read(tmp_path, [*lines(), '2025-02-24,"Tea,3,4', *lines() * copies])


def test_what_is_ambiguous_is_settled_by_an_option(tmp_path):
    months = [datetime.date(2023 + k // 12, k % 12 + 1, 1) for k in WEEKS]
    rows = lines(date=lambda day: day.strftime("%d/%m/%Y"), days=months)
    with pytest.raises(InputError, match=r"row 4, column 'week'.*--date-order dmy"):
        read(tmp_path, rows)
    assert_clean(read(tmp_path, rows, date_order="dmy")[0])

    rows = ["week;price;units", *(f"{k};1,250;7" for k in range(12))]
    with pytest.raises(InputError, match=r"row 2, column 'price'.*--decimal"):
        read(tmp_path, rows)
    assert [read(tmp_path, rows, decimal=mark)[0].price[0, 0] for mark in ("comma", "point")] == [1.25, 1250]

    with pytest.raises(InputError, match="--price-column"):
        read(tmp_path, lines("week,product,tag,quantity"))
    assert_clean(read(tmp_path, lines("week,product,tag,quantity"), columns={"price": "Tag"})[0])


def test_days_add_up_to_whole_weeks_at_the_weighted_price(tmp_path):
    days = [DAYS[0] + datetime.timedelta(k) for k in range(-2, 84)]
    rows = ["date,revenue,units", *(f"{day},{'4,4' if day.weekday() == 0 else '2,1'}" for day in days)]
    with pytest.warns(UserWarning, match="rows 2, 3, with dates in an incomplete"):
        history = read(tmp_path, rows, per="week")[0]
    np.testing.assert_allclose(np.hstack([history.price, history.quantity]), [[1.6, 10]] * 12)


@pytest.mark.parametrize(
    ("row", "why"),
    [
        ("2025-02-24,Tea,3,n/a", "no quantity"),
        ("2025-02-24,Tea,0,4", "a price of 0 or less"),
        ("2025-02-17,,3,4", "no product"),
        (",Tea,3,4", "no period"),
    ],
)
def test_an_unusable_row_is_skipped_aloud(tmp_path, row, why):
    with pytest.warns(UserWarning, match=f"skipped row 32, with {why}"):
        assert_clean(read(tmp_path, [*lines(), row])[0])


def test_a_period_of_net_returns_sold_nothing(tmp_path):
    with pytest.warns(UserWarning, match=r"0 in 1 period of net returns \(row 32"):
        history = read(tmp_path, [*lines(), "2025-02-24,Tea,10,-2"])[0]
    assert history.quantity[-1, 1] == 0
    assert_clean(history.part(0, -1))


@pytest.mark.parametrize("flags", [("0", "1"), ("False", "True"), ("8", "10")])
def test_a_column_is_not_the_period_for_its_heading_alone(tmp_path, flags):
    header, *rows = lines("order date,product,price,quantity")
    assert_clean(read(tmp_path, [f"weekend,{header}", *(f"{flags[k % 2]},{row}" for k, row in enumerate(rows))])[0])


def test_a_column_of_text_is_not_the_quantity(tmp_path):
    header, *rows = lines("week,product,price,qty")
    assert_clean(read(tmp_path, [f"{header},units", *(f"{row},tin" for row in rows)])[0])


@pytest.mark.parametrize("header", ["week,product,price,sales", "week,product,price,revenue"])
def test_sales_in_money_are_not_taken_for_units(tmp_path, header):
    rows = [
        f"{DAYS[t]},{['Café', 'Tea'][j]},{PRICE[t, j]},{PRICE[t, j] * SOLD[t, j]}" for t, j in np.ndindex(SOLD.shape)
    ]
    assert_clean(read(tmp_path, [header, *rows])[0])


def test_an_amount_that_may_be_units_is_not_taken_for_money(tmp_path):
    with pytest.raises(InputError, match=r"'amount' is no multiple of the price.*--quantity-column"):
        read(tmp_path, lines("week,product,price,amount"))


def test_a_revenue_that_contradicts_the_price_is_pointed_out(tmp_path):
    header, *rows = lines()
    with pytest.warns(UserWarning, match="'Revenue' is not price times quantity"):
        assert_clean(read(tmp_path, [f"{header},Revenue", *(f"{row},5" for row in rows)])[0])


def test_units_in_headings_are_converted_or_refused(tmp_path):
    history = read(tmp_path, lines("week,product,price (cents),quantity (000s)"))[0]
    np.testing.assert_allclose([history.price, history.quantity], [PRICE / 100, SOLD * 1000])
    for header, message in {
        "price (per case),quantity": "goes by the case",
        "price (log),quantity": "'log' in the heading",
        "price,quantity (%)": "'%' in the heading",
        "price,units per day": "is per day, but a period is one week",
    }.items():
        with pytest.raises(InputError, match=message):
            read(tmp_path, lines(f"week,product,{header}"))


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("price1,price2,sales1,sales2", ("1", "2")),
        ("price_Café,price_Tea,qty_Café,qty_Tea", ("Café", "Tea")),
        ("Café unit price (EUR),Tea unit price (EUR),Café units sold,Tea units sold", ("Café", "Tea")),
        ("Price (A),Price (D),Quantity (A),Quantity (D)", ("A", "D")),
    ],
)
def test_a_wide_table(tmp_path, header, names):
    rows = [f"week,{header}", *(",".join(map(str, [day, *PRICE[t], *SOLD[t]])) for t, day in enumerate(DAYS))]
    history = read(tmp_path, rows)[0]
    assert history.products == names and history.time.tolist() == WEEKS
    np.testing.assert_allclose([history.price, history.quantity], [PRICE, SOLD])
    with pytest.raises(InputError, match=f"row 17, column '{re.escape(header.split(',')[1])}': 'ask'"):
        read(tmp_path, [*rows, "2025-02-24,3,ask,4,5"])


@pytest.mark.parametrize(
    ("encoding", "names"),
    [("gb18030", ["台灯", "落地灯"]), ("cp949", ["책상 램프", "거실 조명"]), ("cp950", ["檯燈", "落地燈"])],
)
def test_a_code_page_is_guessed_aloud_or_named(tmp_path, encoding, names):
    rows = [row.replace("Café", names[0]).replace("Tea", names[1]) for row in lines()]
    with pytest.warns(UserWarning, match="is not UTF-8 and was read as .*--encoding"):
        read(tmp_path, rows, encoding)
    assert set(read_sales(tmp_path / "sales.csv", Layout(encoding=encoding))[0].products) == set(names)
