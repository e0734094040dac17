"""Logs of single sales, several stores, and choosing among many products."""

import datetime
import warnings

import numpy as np
import pytest

from ato_gym import InputError
from ato_gym.data.fitting import Layout
from ato_gym.data.readers.sales import read_sales

WEEKS = [datetime.date(2024, 1, 1) + datetime.timedelta(weeks=week) for week in range(52)]


@pytest.fixture
def read(tmp_path):
    """Returns the history and the warnings."""

    def read(header, rows, /, per=None, only=(), top=None, **layout):
        (tmp_path / "s.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
        with warnings.catch_warnings(record=True, action="always") as caught:
            history = read_sales(tmp_path / "s.csv", Layout(**layout), per, only, top=top)[0]
        return history, " ".join(str(warning.message) for warning in caught)

    return read


STEADY = [(day, "B", 5, 40) for day in WEEKS]
EVERY_FOURTH = [(day, "A", 10, 100) for day in WEEKS[3::4]]
HEADER = "date,product,price,quantity"


def test_a_week_without_a_row_in_a_log_sold_nothing(read):
    history, said = read(HEADER, STEADY + EVERY_FOURTH)
    assert history.quantity.mean(axis=0).tolist() == [25, 40]
    assert history.reading.rows == "log" and "39 missing records count as no sales" in said and "--rows summary" in said
    history, said = read(HEADER, STEADY + EVERY_FOURTH, rows="summary")
    assert np.nanmean(history.quantity[:, 0]) == 100 and "--rows log" in said


@pytest.mark.parametrize("options", [{"per": "week"}, {"rows": "log"}, {"header": f"{HEADER},invoice no"}])
@pytest.mark.parametrize("numbered", [False, True])
def test_a_lone_product_that_sells_every_fourth_week(read, options, numbered):
    rows = [(4 * k if numbered else day, *rest) for k, (day, *rest) in enumerate(EVERY_FOURTH)]
    header = options.get("header", HEADER).replace("date", "week")
    history, _ = read(header, rows, options.get("per"), rows=options.get("rows"))
    assert history.quantity[:, 0].tolist() == [100, 0, 0, 0] * 12 + [100]


def test_rows_four_weeks_apart_are_pointed_out(read):
    assert "rows are 4 weeks apart" in read(HEADER, EVERY_FOURTH)[1]


def test_a_summary_keeps_its_gaps(read):
    history, said = read(HEADER, STEADY[:20] + STEADY[30:40] + STEADY[41:])
    assert history.reading.rows == "summary" and len(history) == 41 and not said
    history, _ = read(HEADER, [*STEADY, *EVERY_FOURTH, (WEEKS[0], "A", 10, 0)])  # It writes its zeros.
    assert history.reading.rows == "summary" and history.seen[:, 0].sum() == 14


def test_a_log_has_no_zeros_before_a_launch_for_a_bad_row_or_in_a_hole_of_the_export(read):
    rows = [(day, "B", 5, k + 1) for day in WEEKS[:10] + WEEKS[12:] for k in range(10)]
    rows += [(day, "A", "" if day == WEEKS[30] else 10, 2) for day in WEEKS[20:40] + WEEKS[41:]]
    history, _ = read(HEADER, rows)
    sold = dict(zip(history.time, history.quantity[:, 0], strict=True))
    assert history.reading.rows == "log" and 10 not in sold and (history.quantity[:, 1] == 55).all()
    np.testing.assert_array_equal([sold[t] for t in (15, 20, 30, 40)], [np.nan, 2, np.nan, 0])


def test_times_of_day_mark_a_log_in_which_equal_rows_are_two_sales(read):
    rows = [(f"{day} {9 + k % 5}:15", "A", 10, 1) for k, day in enumerate(WEEKS)] * 2
    assert (read(HEADER, rows)[0].quantity == 2).all()


STORES = [(day, store, "A", 8 + 2 * store, 30 // store) for day in WEEKS for store in (1, 2)]


def test_stores_are_added_up_or_picked(read):
    header = "week,store,product,price,quantity"
    history, said = read(header, STORES + [(day, "Total", "A", 11, 45) for day in WEEKS])
    np.testing.assert_allclose(np.hstack([history.price, history.quantity]), [[480 / 45, 45]] * 52)
    assert history.reading.rows == "summary" and "2 values of 'store'" in said and '--where "store=1"' in said
    assert "'Total', which look like totals" in said and "year" not in said
    history, said = read(header, STORES, where={"Store": 2})
    assert (history.quantity == 15).all() and not said
    assert (read(header, STORES, where={"store": ["1", "2"]})[0].quantity == 45).all()
    with pytest.raises(InputError, match="store = 'x'"):
        read(header, STORES, where={"store": ["1", *"xyzabcdefg"]})
    assert "25% of the sums lack" in read(header, [row for k, row in enumerate(STORES) if k % 8])[1]
    for where, message in (({"store": "3"}, "no row with store = '3'; choose from 1, 2"), ({"stor": "1"}, "'store'")):
        with pytest.raises(InputError, match=message):
            read(header, STORES, where=where)


def test_customers_are_no_stores_and_a_log_says_that_its_stores_are_added_up(read):
    rows = [(day, (5 * t + k) % 13, k % 2, "A", 10, 1) for t, day in enumerate(WEEKS) for k in range(3) if t != 9]
    history, said = read("week,customer,shop,product,price,quantity", rows)
    assert history.quantity[8:10, 0].tolist() == [3, 0] and "2 values of 'shop'" in said


def test_rows_that_differ_in_something_other_than_a_place_need_a_product_column(read):
    assert (read("week,region,note,price,quantity", STORES)[0].quantity == 45).all()
    with pytest.raises(InputError, match="--product-column 'SELL_ID'"):
        read("week,SELL_ID,note,price,quantity", STORES)


def test_week_numbers_that_start_again_still_ask_for_the_year(read):
    assert (
        "add a year column" in read("week,product,price,quantity", [(k % 52 + 1, "A", 5, k + 1) for k in range(104)])[1]
    )


@pytest.mark.parametrize("choice", [{"top": 2}, {"only": ["p58", "P59"]}])
def test_only_the_chosen_products_are_checked_and_warned_of(read, monkeypatch, choice):
    rows = [(day, f"p{k}", 2, k + 1) for day in WEEKS[:13] for k in range(60)]
    rows += [(WEEKS[0], "rare", 1e6, 1), (WEEKS[13], "P1", "ask", 1), (WEEKS[13], "p2", 0, 1), (WEEKS[13], "p3", 2, -1)]
    history, said = read(HEADER, rows, **choice)
    assert history.products == ("p58", "p59") and not said
    monkeypatch.setattr("ato_gym.data.readers.sales.MAX_PRODUCTS", 50)
    with pytest.raises(InputError, match="has 60 products; choose up to 50 with --top"):
        read(HEADER, rows)


@pytest.mark.parametrize(
    ("heading", "marks"),
    [
        ("Out of stock", ("", "x")),
        ("stockout", (0, 1)),
        ("In stock?", ("TRUE", "no")),
        ("Availability %", (100, 80)),
        ("Availability", ("In stock", "Sold out")),
    ],
)
def test_marks_for_out_of_stock(read, heading, marks):
    history, _ = read(f"{HEADER},{heading}", [(*row, marks[k % 4 == 0]) for k, row in enumerate(STEADY)])
    assert history.censored[:, 0].tolist() == [True, False, False, False] * 13


MENU = [(k, WEEKS[k // 6], ["tea", "cake", "soup"][k % 3], 3 + 2 * (k % 3), 1 + k % 3) for k in range(6 * 52)]


@pytest.mark.parametrize("code", [str, {"tea": 17, "cake": 4, "soup": 9}.get], ids=["names", "numbers"])
def test_a_log_is_not_pooled_over_a_column_that_may_be_the_product(read, code):
    header = "order_id,date,menu_name,price,quantity"
    rows = [(order, day, code(name), *rest) for order, day, name, *rest in MENU]
    with pytest.raises(InputError, match="--product-column 'menu_name', or --ignore-column"):
        read(header, rows)
    assert sorted(read(header, rows, columns={"product": "menu_name"})[0].quantity[0]) == [2, 4, 6]
    history, said = read(header, rows, ignore=["menu_name"])
    assert (history.quantity == 12).all() and "count as one product" in said


@pytest.mark.parametrize("money", ["price", "amount"])
def test_a_log_without_quantities_takes_a_flag(read, money):
    header, rows = f"date,item,{money}", [row[1:4] for row in MENU]
    with pytest.raises(InputError, match="--one-per-row"):
        read(header, rows)
    history, _ = read(header, rows, one_per_row=True)
    assert (history.quantity == 2).all() and (history.price == [5, 7, 3]).all()
    with pytest.raises(InputError, match="has quantities"):
        read(HEADER, STEADY, one_per_row=True)
