"""Parts lists: units are converted or refused, and several levels come down to the bought parts."""

import numpy as np
import pytest

from ato_gym import InputError
from ato_gym.data.fitting import Layout
from ato_gym.data.readers.parts import read_parts
from ato_gym.data.readers.periods import Calendar

WEEKLY = Calendar.starting("2025-01-06", "one week")


@pytest.fixture
def read(tmp_path):
    def read(text, products=("A",), calendar=WEEKLY, currency=""):
        (tmp_path / "bom.csv").write_text(text.replace(" / ", "\n"), encoding="utf-8")
        return read_parts(tmp_path / "bom.csv", products, Layout(), calendar, currency)

    return read


def takes(parts):
    return [{name: n for name, n in zip(parts.components, column, strict=True) if n} for column in parts.bom.T]


def test_a_row_of_units_and_decimal_commas(read):
    text = "SKU;Part;Qty;Cost;Lead time / ;;pcs;EUR;days / café;cup;1;0,20 €;14 / Tea;cup;2;; / Tea;leaf;0,5;3;7"
    parts = read(text, ["Café", "Tea"])
    assert parts.bom.tolist() == [[1, 2], [0, 0.5]] and parts.given["cost"].tolist() == [0.2, 3]
    assert parts.given["lead_time"].tolist() == [2, 1]
    with pytest.raises(InputError, match="no row for the product 'Milk'"):
        read(text, ["Milk", "Tea"])
    with pytest.raises(InputError, match="row 6, column 'Cost': '4' differs"):
        read(text + " / café;leaf;1;4;", ["Café", "Tea"])
    with pytest.raises(InputError, match=r"'Cost': '0,20 €' is in €, but other money is in \$"):
        read(text, ["Tea"], currency="$")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("heading", "cell", "role", "value"),
    [
        ("Lead Time (days)", 14, "lead_time", 2),
        ("lead_time_days", 14, "lead_time", 2),
        ("LeadTimeDays", 0, "lead_time", 0),
        ("Lead Time Weeks", 3, "lead_time", 3),
        ("Lead time [working days]", 10, "lead_time", 2),
        ("Lead time (months)", 3, "lead_time", 13),
        ("Lead time", "21 days", "lead_time", 3),
        ("Lead time", 2, "lead_time", 2),
        ("Qty On Hand", 90, "inventory", 90),
        ("On hand (000s)", 1.5, "inventory", 1500),
        ("Holding cost (% per year)", 20, "holding_share", 0.2 / 52),
        ("Annual carrying cost", "20%", "holding_share", 0.2 / 52),
        ("Holding cost ($/unit/month)", 1.3, "holding", 0.3),
        ("Capacity per day", 10, "capacity", 70),
        ("Cost per 100", 250, "cost", 2.5),
    ],
)
def test_a_unit_is_converted(read, heading, cell, role, value):
    given = read(f"product,{heading} / A,{cell}").given
    assert {key: values[0] for key, values in given.items() if not np.isnan(values[0])} == {role: pytest.approx(value)}


@pytest.mark.parametrize(
    ("heading", "cell", "message"),
    [
        ("Lead time (hours)", 48, "'hours' in the heading"),
        ("Lead time (weeks)", "14 days", "unit that does not go with its column"),
        ("Holding cost (%)", 20, "% per year"),
        ("Holding rate", 0.2, "% per year"),
        ("Stock (days)", 30, "'day' in the heading"),
        ("Stock (EUR)", 30, "'eur' in the heading"),
        ("Cost per case", 24, "goes by the case"),
        ("Cost", "20%", "unit that does not go with its column"),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused(read, heading, cell, message):
    with pytest.raises(InputError, match=f"{message}.*columns taken"):
        read(f"product,{heading} / A,{cell}")


def test_lead_times_follow_the_length_of_a_period(read):
    text = "product,lead time (days) / A,31"
    assert read(text, calendar=Calendar.starting("2025-01", "one month")).given["lead_time"] == 1
    with pytest.warns(UserWarning, match="rounded the lead time in row 2 up to periods of 2 weeks"):
        assert read(text, calendar=Calendar.starting("7", "2 weeks")).given["lead_time"] == 3
    with pytest.raises(InputError, match="length of a period is not known"):
        read(text, calendar=Calendar.starting("7", "one period"))
    with pytest.warns(UserWarning, match="if it is in days, say so"):
        read("product,lead time / A,14")


def test_the_product_column_is_the_one_that_has_the_products(read):
    with pytest.warns(UserWarning, match="did not use the column 'product_name'"):
        assert read("product_id,product_name,unit_cost / A,Desk lamp,14").given["cost"] == 14


def test_every_column_that_is_not_used_is_listed(read):
    with pytest.warns(UserWarning, match="did not use the columns 'Safety stock', 'Total cost', 'Vendor'"):
        parts = read("product,part,qty,cost,Safety stock,Total cost,Vendor / A,bulb,2,4,5,8,Acme")
    assert np.isnan(parts.given["inventory"]).all() and parts.given["cost"] == [4]


@pytest.mark.parametrize(
    "text",
    [
        "Product,Level,Component,Qty / A,1,head,2 / A,2,bulb,1 / A,2,clip,3 / A,1,clip,1",
        "Product,Level,Component,Qty / A,0,A, / ,.1,head,2 / ,..2,bulb,1 / ,..2,clip,3 / ,.1,clip,1",
        "Level,Part,Qty / 1,head,2 / 2,bulb,1 / 2,clip,3 / 1,clip,1",
        "Level,Item,Qty / 0,B,1 / 1,head,5 / 2,bulb,1 / 2,clip,3 / 0,A,1 / 1,head,2 / 1,clip,1",
        "Level,Part Number,Description,Qty / 0,X-1,A, / 1,head,Top,2 / 2,bulb,LED,1 / 2,clip,M3,3 / 1,clip,M3,1",
        "Level,Part,Description,Qty / 1,A,Lamp,1 / 1.1,head,,2 / 1.1.1,bulb,,1 / 1.1.2,clip,M3,3 / 1.2,clip,M3,1",
        "Parent,Child,Qty / Head,bulb,1 / head,clip,3 / a,head,2 / A,clip,1",
        "Level,Parent,Child,Qty / 1,A,head,2 / 1,A,clip,1 / 2,head,bulb,1 / 2,head,clip,3",
    ],
)
@pytest.mark.filterwarnings("ignore:.*not in the fit")
def test_assemblies_are_exploded(read, text):
    assert takes(read(text)) == [{"bulb": 2, "clip": 7}]


def test_a_sold_product_may_be_a_part(read):
    text = "product,component,qty,cost,assembly cost / A,B,2,9,1 / A,box,1,1,1 / B,bulb,3,2,0.5"
    with pytest.warns(UserWarning, match="cost, lead time and stock of 'B' are not used"):
        parts = read(text, ["A", "B", "bulb"])
    assert takes(parts) == [{"box": 1, "bulb": 6}, {"bulb": 3}, {"bulb": 1}]
    np.testing.assert_array_equal(parts.given["assembly"], [2, 0.5, np.nan])
    assert takes(read("product,component,qty / A,A,1 / A,box,2")) == [{"A": 1, "box": 2}]


def test_an_assembly_that_is_listed_under_two_products_counts_once(read):
    text = "product,level,part,qty / A,1,head,2 / A,2,bulb,1 / B,1,head,1 / B,2,bulb,1"
    assert takes(read(text, ["A", "B"])) == [{"bulb": 2}, {"bulb": 1}]
    with pytest.raises(InputError, match=r"row 4.*'head' has other parts or quantities"):
        read(text + "0", ["A", "B"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("parent,child,qty / A,head,1 / head,arm,1 / arm,head,1", "cycle: '(head|arm)' takes '(arm|head)' takes"),
        ("product,level,part,qty / A,1,head,1 / A,2,A,1", "cycle: '(A|head)' takes"),
        ("product,level,part,qty / A,1,head,1 / A,3,bulb,1", "row 3.*no row of level 2"),
        ("product,level,part,qty / A,1,,1", "is empty; name the component"),
        ("product,level,part,qty / A,top,head,1", "'top' is not a level"),
        ("level,part,qty / 0,B,1 / 1,head,1", "no row for the product 'A'"),
    ],
)
def test_a_list_that_is_no_tree_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
