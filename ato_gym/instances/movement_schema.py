"""Reading the keys for demand that moves: [demand.drift], [demand.history], the window and the initial past."""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np

from ato_gym._utils.errors import InputError, InstanceError, suggestion
from ato_gym.instances.fields import Table, first, locate
from ato_gym.model.movement import SPLITS, Drift, Past, SalesHistory, count_train_dates
from ato_gym.model.state_fields import PAST_FIELDS
from ato_gym.model.types import Array

BUILT_IN_HISTORIES = ("grocery",)
DEFAULT_WINDOW, MAX_WINDOW = 16, 520
MAX_STD = 3  # of a level. Beyond it, most of the mean demand comes from periods that no run ever meets.
MAX_SERIES = 10_000

# The spreadsheet readers are built on this package, so they are named as an entry point and loaded on demand.
_SALES_READER = "ato_gym.data.readers.series:read_series"
_HISTORY_KEYS = ["source", "per", "series", "sales", "split", "warm_up"]


def read_movement(top: Table, demand: Table, initial: Table, products: Sequence[str], folder: Path) -> dict[str, Any]:
    """The `Instance` fields. `folder` is where a sales file's relative path begins."""
    if "drift" not in demand and "history" not in demand:
        for table, key in ((demand, "window"), *((initial, key) for key in PAST_FIELDS)):
            if key in table:
                raise InstanceError(
                    f"{table.key(key)} is for demand that moves; add demand.drift or demand.history, or remove it"
                )
        return {}
    window = demand.whole("window", 1, MAX_WINDOW) if "window" in demand else DEFAULT_WINDOW
    past = _read_past(demand, initial, window, products)
    if "history" not in demand:
        return {"window": window, "drift": _read_drift(demand, products), "initial_past": past}
    if past:
        raise InstanceError("on demand.history each episode has the past of its own date; remove initial.past_sales")
    return {"window": window, "history": _read_history(top, demand, window, products, folder)}


def _read_drift(demand: Table, products: Sequence[str]) -> Drift:
    table = demand.table("drift", ["persistence", "std", "common"])
    persistence, std = table.per_item("persistence", products), table.per_item("std", products)
    for key, values, most in (("persistence", persistence, 1), ("std", std, MAX_STD)):
        if (index := first(values > most)) is not None:
            raise InstanceError(
                f"{table.key(key)} of {locate(index, products)} is {values[index]:g}; give a number from 0 to {most}"
            )
    common = float(table.shaped("common", [()], "one number", 0.0))
    if not 0 <= common <= 1:
        raise InstanceError(f"{table.key('common')} is {common:g}; give a number from 0 to 1")
    return Drift(persistence, std, common)


def _read_past(demand: Table, initial: Table, window: int, products: Sequence[str]) -> Past | None:
    given = {
        key: initial.per_item(key, products, [window], signed=key == "past_prices")
        for key in PAST_FIELDS
        if key in initial
    }
    if not given:
        return None
    if "past_sales" not in given:
        raise InstanceError(f"initial.{next(iter(given))} needs initial.past_sales; add them, or remove it")
    if (index := first(~np.isin(given.get("past_stockouts", 0), (0, 1)))) is not None:
        raise InstanceError(f"initial.past_stockouts of {locate(index, products)} must be 1 (sold out) or 0")
    if demand.get("model") == "fixed":
        given.pop("past_prices", None)  # No price moves this demand.
    if demand.get("unmet", "backlog") != "lost":
        given.pop("past_stockouts", None)  # All demand counts as sales, so none was hidden.
    return Past(**given)


def _read_history(top: Table, demand: Table, window: int, products: Sequence[str], folder: Path) -> SalesHistory:
    for key in ("drift", "additive", "multiplicative"):
        if key in demand:
            raise InstanceError(f"demand.history takes the place of drift and noise; remove it or demand.{key}")
    table, periods = demand.table("history", _HISTORY_KEYS), top.whole("periods", 1, 2**31)
    warm_up = table.whole("warm_up", 0, periods - 1) if "warm_up" in table else 0
    if warm_up and not top.flag("endless"):
        raise InstanceError(
            "demand.history.warm_up is for an endless instance, and here every period counts; remove it"
        )
    series, sales = _read_sales(table, folder)
    _check_length(len(sales), window, periods, warm_up)

    is_by_product = any(name in series for name in products)
    if is_by_product:
        for name in products:
            if name not in series:
                raise InstanceError(
                    f"demand.history has the sales of some products, but not of {name!r}; {suggestion(name, series)}"
                )
        sales = sales[:, [series.index(name) for name in products]]
    means = sales[: count_train_dates(len(sales))].mean(axis=0)
    if (index := first(means == 0)) is not None and (is_by_product or not means.any()):
        raise InstanceError(
            f"demand.history: {locate(index, products if is_by_product else series)} sold nothing on the train dates, "
            "the first three fifths, so it has no usual level; begin the history later"
        )
    factors = sales[:, means > 0] / means[means > 0]
    return SalesHistory(factors, is_by_product, table.word("split", SPLITS, "train"), warm_up, window + warm_up)


def _read_sales(table: Table, folder: Path) -> tuple[tuple[str, ...], Array]:
    """The series' names and their (D, S) sales. A user's file is replaced by these in the instance's own mapping."""
    if "source" in table and ("series" in table or "sales" in table):
        raise InstanceError("demand.history has both a source and its own series and sales; keep one")
    if "per" in table and table.get("source", "grocery") in BUILT_IN_HISTORIES:
        raise InstanceError("demand.history.per is for a source that is a sales file; remove it")
    if "series" not in table and "sales" not in table:
        source = table.get("source")
        if not isinstance(source, str):
            raise InstanceError(f'demand.history.source must be "grocery" or the path of a file, not {source!r:.60}')
        if source in BUILT_IN_HISTORIES:
            return _built_in(source)
        _include_file(table, folder / source)
    series = table.names("series", MAX_SERIES)
    rows = table.numbers("sales").shape[:1] or (1,)
    sales = table.shaped("sales", [(*rows, len(series))], f"a row for each date, of {len(series)} (one per series)")
    if (index := first(sales < 0)) is not None:
        raise InstanceError(
            f"demand.history.sales of {locate(index, series)} is {sales[index]:g}; give 0 where returns passed sales"
        )
    return series, sales


def _include_file(table: Table, path: Path) -> None:
    if not path.exists():
        raise InstanceError(
            f"demand.history.source: {str(path)!r} is neither a file nor a built-in history; "
            f"{suggestion(path.name, BUILT_IN_HISTORIES)}"
        )
    try:
        series, sales = resolve_name(_SALES_READER)(path, table.content.pop("per", None))
    except InputError as error:
        raise InstanceError(f"demand.history.source: {error}") from None
    del table.content["source"]
    table.content.update(series=list(series), sales=sales.tolist())


@cache
def _built_in(name: str) -> tuple[tuple[str, ...], Array]:
    content = json.loads((Path(__file__).parent / "builtin" / f"{name}.json").read_text(encoding="utf-8"))
    return tuple(content["series"]), np.array(content["sales"], float)


def _check_length(dates: int, window: int, periods: int, warm_up: int) -> None:
    """An episode must fit in both splits, since a policy is tuned on one and scored on the other."""
    train = count_train_dates(dates)
    most = min(train - window, dates - train + warm_up)
    if periods > most:
        remedy = f"lower periods to {most:,}" if most > warm_up else "lower periods and demand.window"
        raise InstanceError(
            f"demand.history is too short: an episode's {periods:,} periods and its past of {window} must fit in the "
            f"{train:,} train dates, and its {periods - warm_up:,} counted periods in the {dates - train:,} test "
            f"dates; {remedy}, or give a longer history"
        )
