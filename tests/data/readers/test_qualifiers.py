"""A column that changes what a number means is used, or refused with a flag that settles it."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from ato_gym import load_instance

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DAYS = np.datetime64("2024-01-01") + 7 * np.arange(12)
PRICES = [20 + k % 3 for k in range(12)]
SOLD = [300 - 10 * price + k for k, price in enumerate(PRICES)]
STOOL = {"leg": 3, "seat": 1}


def save(name, text):
    Path(name).write_text(text.replace(" / ", "\n"), encoding="utf-8")


@pytest.fixture
def fit(ato):
    """Fits stools. Returns the JSON, or the error."""
    save("sales.csv", " / ".join(["week,product,price,quantity", *map("{},Stool,{},{}".format, DAYS, PRICES, SOLD)]))

    def fit(bom=None, flags="", status=0):
        save("bom.csv", bom or "")
        flags = ["--bom", "bom.csv"] * bool(bom) + shlex.split(flags)
        flags += ["--out", "s.toml", "--overwrite", "--no-plot", "--no-replay", "--json"]
        return ato("fit", "sales.csv", *flags, status=status)

    return fit


@pytest.mark.parametrize(
    ("bom", "parts"),
    [
        ("level,component,quantity / 0,Stool,10 / 1,seat,10 / 1,leg,30", STOOL),
        ("product,component,quantity / Stool,,10 / ,seat,10 / ,leg,30", STOOL),
        ("product,base qty,component,qty / Stool,10,seat,10 / ,,leg,30", STOOL),
        ("level,component,qty per / 0,Stool,10 / 1,seat,1 / 1,leg,3", STOOL),
        (
            "product,ITEM NO.,PART NUMBER,QTY. / Stool,1,seat,1 / Stool,2,leg,3 / Stool,2.1,screw,2",
            {"screw": 6, "seat": 1},
        ),
        ("ITEM NO.,PART NUMBER,QTY. / 1,Stool,1 / 1.1,seat,1 / 1.2,leg,3", STOOL),
        ("ITEM NO.,PART NUMBER,QTY. / 1,seat,1 / 2,leg,3", STOOL),
        ("Pos,Part,Qty / 10,seat,1 / 20,frame,1 / 20.10,leg,3", STOOL),
        ("product,component,quantity / Stool,seat,1 / ,leg,3 / Table,top,1 / ,leg,4", STOOL),
        ("product,component,quantity / Table,, / ,top,1 / ,leg,4 / Stool,, / ,seat,1 / ,leg,3", STOOL),
        ("product,component,quantity,line / Stool,leg,1,10 / Stool,seat,1,20 / Stool,leg,2,30", STOOL),
        ("level,component,quantity / 0,Stool,1 / 1,leg,1 / 1,seat,1 / 1,leg,2", STOOL),
        ("component,quantity / seat,1 / leg,3", STOOL),
        ("component,Stool / seat,1 / leg,3 / top,", STOOL),
        ("Part number:,Stool / component,quantity / seat,1 / leg,3", STOOL),
        ("component,quantity / Stool,1 /   seat,1 /   leg,3 /     screw,2", {"screw": 6, "seat": 1}),
        ("product,part,qty / Stool,seat,1 / Stool,leg,3 / Stool,..screw,2", {"screw": 6, "seat": 1}),
        ("component,quantity / seat,1 /  leg,3", STOOL),
        ("Pos,part,qty / 1,seat,1 / 2,leg,3 / 2-2,screw,2", {"screw": 6, "seat": 1}),
        ("part,qty,Weight,Vendor,Colour,Rev,RoHS / seat,1,2,3M,red,A,yes / leg,3,2.1,Acme,,A,yes", STOOL),
        ("component,quantity,Scrap %,Yield,Weight (kg),MOQ / seat,1,0,1,1.5,50 / leg,3,,1,0.4,200", STOOL),
        ("part,qty,start date,end date / seat,1,2001-01-01,9999-12-31 / leg,3,,2199-01-01", STOOL),
        ("component,quantity,UoM / glue,500,g / seat,1,pcs / glue,1,kg", {"glue": 1500, "seat": 1}),
        ("component,quantity,ME / glue,0.5,kg / tape,20,cm / glue,250,g / tape,1,m", {"glue": 0.75, "tape": 120}),
        ("component,quantity / glue,500 g / seat,1 pc / glue,1 kg", {"glue": 1500, "seat": 1}),
    ],
)
def test_a_parts_list_is_read_rightly(fit, bom, parts):
    assert fit(bom)["products"][0]["parts"] == parts


NESTED = "level,component,quantity / 0,Stool,{} / 1,leg,{} / 2,screw,{}"
ODOO = "Product,Quantity,Component,BoM Lines/Quantity / Stool,{},leg,{}"
LINES = '--bom-column "quantity=BoM Lines/Quantity"'
REVISIONS = "product,rev,component,qty / Stool,A,leg,4 / Stool,B,leg,3 / Stool,B,seat,1"


@pytest.mark.parametrize(
    ("bom", "cause", "flags", "parts"),
    [
        (ODOO.format(1, 3), "'BoM Lines/Quantity'.*--bom-column", LINES, {"leg": 3}),
        (ODOO.format(2, 1), "'BoM Lines/Quantity'", f"{LINES} --bom-column batch=Quantity", {"leg": 0.5}),
        (NESTED.format(1, 3, 6), "row 4.*--bom-quantities per-parent or", "--bom-quantities per-parent", {"screw": 18}),
        (NESTED.format(1, 3, 6), "--bom-quantities total", "--bom-quantities total", {"screw": 6}),
        (NESTED.format(10, 30, 60), "--bom-quantities total", "--bom-quantities total", {"screw": 6}),
        (NESTED.format(10, 3, 2), "top row's batch", "--bom-quantities per-parent", {"screw": 6}),
        (NESTED.format(10, 5, 2), "per-batch", "--bom-quantities per-batch", {"screw": 1}),
        (REVISIONS, "column 'rev'.*--bom-where", "--bom-where rev=B", STOOL),
        (REVISIONS, '--bom-ignore-column "rev"', "--bom-ignore-column rev", {"leg": 7, "seat": 1}),
        (
            "part,qty,Ausschuss / seat,1,0 / leg,3,5",
            "row 3, column 'Ausschuss'",
            "--bom-ignore-column Ausschuss",
            STOOL,
        ),
        (
            "part,qty,state / seat,1,ok / leg,3, / peg,2,Obsolete",
            '"state!=Obsolete"',
            "--bom-where state!=Obsolete",
            STOOL,
        ),
        ("part,qty,DNP / seat,1, / leg,3, / peg,2,x", '"DNP!=x"', "--bom-where DNP!=x", STOOL),
        ("Teil,Zahl / seat,1 / leg,3", "--bom-column", "--bom-column component=Teil --bom-column quantity=Zahl", STOOL),
        (
            "product,parent,part,qty / Stool,Stool,seat,1 / Stool,Stool,leg,3 / Stool,leg,screw,2",
            'row 4.*--bom-column "product=parent"',
            "--bom-column product=parent",
            {"screw": 6, "seat": 1},
        ),
        ("part,qty,per / seat,10,10 / leg,30,10", "column 'per'", "--bom-column batch=per", STOOL),
        ("part,qty,Active / seat,1,yes / leg,3,yes / peg,2,no", "--bom-where", "--bom-where Active=yes", STOOL),
        (
            "part,qty,variant / seat,1, / leg,3,tall / peg,3,low",
            "'variant'",
            "--bom-where variant=tall --bom-where variant=",
            STOOL,
        ),
        ("part,qty,valid to / seat,1, / leg,3, / peg,2,2019-01-01", "'valid to'", "--bom-where 'valid to='", STOOL),
        ("part,qty,end date / seat,1, / leg,3, / peg,2,31/01/2020", "has passed", "--bom-where 'end date='", STOOL),
        ("part,qty,Start / seat,1, / leg,3, / peg,2,2199-01-01", "still to come", "--bom-where Start=", STOOL),
        (
            "part,qty,cost,setup cost / seat,1,2,50 / leg,3,1,",
            "'setup cost'",
            "--bom-ignore-column 'setup cost'",
            STOOL,
        ),
        ("item,qty / seat,1 / leg,3", "--bom-column component=", "--bom-column component=item", STOOL),
    ],
)
def test_a_doubt_is_named_and_a_flag_settles_it(fit, bom, cause, flags, parts):
    assert re.search(cause, fit(bom, status=2))
    assert fit(bom, flags)["products"][0]["parts"] == parts


@pytest.mark.parametrize(
    ("bom", "cause"),
    [
        ("part,qty / Stool,1 / seat,1 / leg,3", "gives no parts for 'Stool'"),
        ("product,part,qty / Stool,Stool,10 / Stool,leg,30", "row 2.*size of a batch"),
        ("part,qty,cost (total) / leg,3,6", "'total' in the heading"),
        ("part,qty,cost,pack / leg,3,200,box of 100", "'box of 100' is a unit"),
        ("part,qty,cost,Unit / leg,3,200,100", '"per=Unit"'),
        ("part,qty / seat,1 / leg, / peg,2", "row 3.*is no quantity"),
        ("part,qty,unit / glue,1,kg / glue,2,l", "row 3.*by the litre.*by the kg"),
        ("part,qty,cost,currency / seat,1,4,EUR / leg,3,2,USD", "row 3.*is in usd"),
        ("part,qty,lead time / seat,1,#N/A", "spreadsheet's error"),
        ("part,qty,UoM,Bought by / leg,3,pcs,box", "'Bought by'.*is a unit"),
    ],
)
def test_a_list_that_cannot_be_right_is_refused(fit, bom, cause):
    assert re.search(cause, fit(bom, status=2))


@pytest.mark.parametrize(
    "bom",
    [
        "part,qty,Cost,Price unit / leg,3,200,100",
        "part,qty,Cost,Price unit / leg,3,200,per 100",
        "part,qty,Cost,per / leg,3,24,dozen",
        "part,qty,unit,Cost per kg / glue,500,g,12",
        "part,qty,unit,Cost,Price unit / glue,0.5,kg,1.2,100 g",
        "part,qty,unit,cost / glue,250,g, / glue,0.25,kg,12",
    ],
)
def test_a_cost_is_for_the_unit_that_is_counted(fit, bom):
    assert fit(bom)["products"][0]["parts_cost"] == pytest.approx(6)


def test_a_lines_cost_is_not_taken_for_that_of_one_unit(fit):
    bom = "part,qty,unit_price,material_cost / leg,4,5,20"
    assert '"cost=unit_price"' in fit(bom, status=2)
    assert fit(bom, "--bom-column cost=unit_price")["products"][0]["parts_cost"] == 20
    assert "both 'a' and 'b' are named as the cost" in fit(bom, "--bom-column cost=a --bom-column cost=b", status=2)


@pytest.mark.parametrize("target", ["95%", "0.95", "95"])
def test_order_sizes_and_a_fill_rate_have_columns(fit, target):
    fit(f"product,part,qty,MOQ,Order multiple,Target fill rate / Stool,leg,3,500,25,{target} / Stool,seat,1,,10,")
    instance = load_instance("s.toml")
    assert instance.minimum_order.tolist() == [500, 0] and instance.batch.tolist() == [25, 10]
    assert instance.fill_rate.tolist() == [0.95]


def test_what_was_typed_into_an_instance_is_not_erased_in_silence(fit):
    fit()
    typed = Path("s.toml").read_text().replace("Stool = 5.25 ", "Stool = 9 ", 1) + "[supply]\nminimum_order = 40\n"
    Path("s.toml").write_text(typed)
    assert "as supply.minimum_order, costs.shortage;" in " ".join(fit()["warnings"])
    assert Path("s.toml.bak").read_text() == typed and "lacks" not in " ".join(fit()["warnings"])
    Path("s.toml").write_text(again := typed.replace("= 40", "= 70"))
    assert "s.toml.bak1" in " ".join(fit()["warnings"])
    assert (Path("s.toml.bak").read_text(), Path("s.toml.bak1").read_text()) == (typed, again)


def test_sales_without_prices_are_fixed_demand(fit, ato):
    save("sales.csv", across(["week", "product", "quantity"], *zip(DAYS, ["Stool"] * 12, [100, 110] * 6, strict=True)))
    assert "no column has prices" in " ".join(fit("product,cost / Stool,12")["warnings"])
    instance, answer = load_instance("s.toml"), ato("decide", "s.toml", "--json")
    assert not instance.priced and answer["price"] == [20] and answer["expected_demand"] == [pytest.approx(105)]
    replayed = ato(
        "benchmark", "s.toml", "--history", "sales.csv", "--after", DAYS[3], "--policy", "heuristic", "--json"
    )
    assert replayed["policies"][0]["parts"]["revenue"] == pytest.approx(20 * 105 * 8)


def test_a_matrix_of_parts_by_products(fit):
    save("sales.csv", across(["product", "price", *DAYS], ["Stool", 20, *SOLD], ["Table", 90, *SOLD]))
    found = fit("part,cost,Stool,Table / leg,2,3,4 / seat,5,1, / top,9,0,1")["products"]
    assert [(one["parts"], one["parts_cost"]) for one in found] == [(STOOL, 11), ({"leg": 4, "top": 1}, 17)]


def test_a_quarters_total_is_not_added_to_its_first_month(fit):
    months = [f"2024-{k + 1:02}" for k in range(12)]
    save("sales.csv", across(["product", "price", *months, "Q1 2024"], ["Stool", 20, *[7] * 12, 21]))
    assert "'Q1 2024' is a quarter among other periods" in fit(status=2)
    assert fit(flags="--ignore-column 'Q1 2024'")["products"][0]["typical_sales"] == pytest.approx(7)


def test_a_column_of_time_units(fit):
    fit("part,qty,lead time,LT in / seat,1,14,days / leg,3,3,weeks")
    assert load_instance("s.toml").lead_time.tolist() == [3, 2]


def test_stock_is_converted_to_the_measure_of_the_parts_list(fit, ato):
    fit("part,qty,unit / glue,50,g")
    save("stock.csv", "item,on hand,unit,reserved / glue,2,kg,0.5")
    assert '--ignore-column "reserved"' in ato("decide", "s.toml", "--stock", "stock.csv", status=2)
    assert re.search(r"glue +2,000 ", ato("decide", "s.toml", "--stock", "stock.csv", "--ignore-column", "reserved"))


def test_the_parts_are_printed_and_a_thousand_stay_short(fit, ato):
    command = "fit", "sales.csv", "--bom", "bom.csv", "--out", "s.toml", "--no-plot", "--no-replay", "--overwrite"
    save("bom.csv", "part,qty,unit,cost / leg,3,,2 / glue,0.5,kg,4")
    assert "  Stool: 0.5 kg glue, 3 x leg (cost 8.00)\n" in ato(*command)
    save("bom.csv", " / ".join(["part,qty", *(f"p{i},1" for i in range(1000))]))
    assert "and 988 more" in (text := ato(*command)) and len(text.splitlines()) < 25


def rows(header, *extra):
    lines = [f"{day},Stool,{price},{sold},{extra[0]}" for day, price, sold in zip(DAYS, PRICES, SOLD, strict=True)]
    return " / ".join(
        [f"week,product,price,quantity,{header}", *lines, *(f"{DAYS[3]},Stool,{row}" for row in extra[1:])]
    )


def across(*lines):
    return " / ".join(",".join(map(str, line)) for line in lines)


@pytest.mark.parametrize(
    ("sales", "cause", "flags"),
    [
        (rows("Status", "Shipped", "20,500,Cancelled"), '--where "Status!=Cancelled"', "--where Status!=Cancelled"),
        (rows("状态", "完成", "20,500,已取消"), "row 14", "--where 状态=完成"),
        (rows("Scenario", "Actual", "20,500,Budget"), "'Budget' marks", "--where Scenario!=Budget"),
        (
            across(["item", "week", "price", "qty"], *zip(["Stool", *[""] * 11], DAYS, PRICES, SOLD, strict=True)),
            None,
            "",
        ),
        (rows("Note", "") + "".join(f" / {day},,20,{n}," for day, n in zip(DAYS, SOLD, strict=True)), None, ""),
        (rows("Status", "Shipped", "20,500,Void"), "row 14, column 'Status'", "--where Status=Shipped"),
        (rows("is_cancelled", "False", "20,500,True"), '"is_cancelled!=True"', "--where is_cancelled!=True"),
        (rows("Discount %", 5), "'Discount %'.*may change the price", "--ignore-column 'Discount %'"),
        (rows("Currency", "EUR", "150,9,SEK"), "is in sek", "--where Currency=EUR"),
        (rows("Discount", 0), None, ""),
        (rows("Type", "Sale", "20,-5,Return", "20,5,Sale"), None, ""),
        (rows("UoM", "kg", "0.02,-500,g", "20,0.5,kg"), None, ""),
        (across(["product", "figure", *DAYS], ["Stool", "Price", *PRICES], ["", "Units", *SOLD]), None, ""),
        (
            across(["SKU", "Metric", *DAYS, "Total"], ["Stool", "Qty", *SOLD, 9], ["Stool", "Price", *PRICES, ""]),
            None,
            "",
        ),
        (
            across(["item", *(f"{day} {x}" for x in ("price", "units") for day in DAYS)], ["Stool", *PRICES, *SOLD]),
            None,
            "",
        ),
        (
            across(
                ["date", "item", "what", "qty"],
                *(
                    [day, "Stool", x, n]
                    for x, all_ in (("price", PRICES), ("units", SOLD))
                    for day, n in zip(DAYS, all_, strict=True)
                ),
            ),
            None,
            "",
        ),
    ],
    ids=range(16),
)
def test_sales_give_the_clean_files_fit(fit, sales, cause, flags):
    clean = fit()["products"]
    save("sales.csv", sales)
    assert cause is None or re.search(cause, fit(status=2))
    (found,) = fit(flags=flags)["products"]
    for key in ("typical_price", "typical_sales", "elasticity"):
        assert found[key] == pytest.approx(clean[0][key])


@pytest.mark.parametrize("labels", [DAYS, [f"W{k + 1}" for k in range(12)], [f"2024-{k + 1:02}" for k in range(12)]])
def test_sales_with_a_column_for_each_period_and_one_price(fit, labels):
    save(
        "sales.csv",
        across(["product", "price", *labels, "Total"], ["Stool", 20, *[7] * 12, 84], ["Table", 90, *[3] * 12, 36]),
    )
    found = fit()
    assert found["history"]["periods"] == 12
    np.testing.assert_allclose(
        [[p["typical_price"], p["typical_sales"]] for p in found["products"]], [[20, 7], [90, 3]]
    )
