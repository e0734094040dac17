"""The flags that describe a system's state, by position, by name or in a spreadsheet."""

import argparse
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ato_gym._utils.errors import InputError, suggestion, whole_number
from ato_gym.cli.reading import add_format, layout_from

if TYPE_CHECKING:
    from ato_gym.model.instance import Instance
    from ato_gym.model.types import Array, State

_STARTS = ("inventory", "backlog", "pipeline")
_NAMED = re.compile(r"\s*(.+?)\s*=\s*([^,=]*)(?:,|$)")


def add_situation(parser: argparse.ArgumentParser) -> None:
    title = "the state; a LIST is 25,10 in the file's order, or board=25,case=10"
    option = parser.add_argument_group(title, "What is left out is the instance's start in period 0, and zero later.")
    option.add_argument("--period", type=int, default=0, metavar="K", help="counted from 0 (default 0)")
    option.add_argument("--inventory", action="append", metavar="LIST", help="stock on hand, by component")
    option.add_argument("--backlog", action="append", metavar="LIST", help="unserved demand, by product")
    option.add_argument(
        "--pipeline",
        action="append",
        metavar="LIST",
        help="orders in transit that arrive this period, by component; repeat the flag, or separate rows with ';', "
        "for the periods after it",
    )
    meaning = "open orders by age, in place of --pipeline: those of last period; repeat the flag for earlier ones"
    option.add_argument("--ordered", action="append", metavar="LIST", help=meaning)
    meaning = "1 or 0 by component, as in board=0 (default 1)"
    option.add_argument("--supplier-up", action="append", metavar="LIST", help=meaning)
    meaning = "CSV or Excel: item, on hand; also on order, arrives in, backlog. Several are read together"
    option.add_argument("--stock", action="append", metavar="FILE", help=meaning)
    meaning = "as --stock, for a file whose quantities are open orders"
    option.add_argument("--orders", action="append", default=[], metavar="FILE", help=meaning)
    add_format(parser.add_argument_group("reading --stock, where it leaves a doubt"))
    option = parser.add_argument_group("the market of an instance with [vary] or with demand that moves, by product")
    for flag, what in (("--level", "demand level"), ("--sensitivity", "price sensitivity")):
        option.add_argument(flag, action="append", metavar="LIST", help=f"factors on the {what} (default 1)")
    for flag, what in (("--last-price", "prices"), ("--last-sales", "sales")):
        meaning = f"last period's {what}, for a policy that learns; repeat the flag for more periods, oldest first"
        option.add_argument(flag, action="append", default=[], metavar="LIST", help=meaning)


def states_from(args: argparse.Namespace, instance: "Instance") -> list["State"]:
    """The state, as a batch of one. Where the market varies, one for each earlier period comes before it."""
    from ato_gym.cli.caveats import fit_of
    from ato_gym.instances.states import checked_state
    from ato_gym.model.types import State

    period = whole_number("period", args.period, 0, None if instance.endless else instance.periods - 1)
    parts: dict[str, Any] = {name: getattr(instance, f"initial_{name}") for name in _STARTS}
    if period > 0:
        parts = {name: np.zeros_like(values) for name, values in parts.items()}
    elif origin := fit_of(instance):  # The stock that a fit assumes is for benchmarks, and is on no shelf.
        parts["inventory"] = np.where(origin.assumed_stock, 0.0, parts["inventory"])
    if instance.failure is not None or args.supplier_up is not None:
        parts["supplier_up"] = np.ones(len(instance.components))
    if args.stock or args.orders:
        parts |= _from_files(args, instance)
    for name in ("inventory", "backlog", "supplier_up"):
        if (text := _one_list(args, name)) is not None:
            items = instance.products if name == "backlog" else instance.components
            parts[name] = _values(_flag(name), text, items, parts[name])
    if args.pipeline or args.ordered:
        parts["pipeline"] = _pipeline(args, instance)
    state = State(min(period, instance.periods - 1), **parts | {"inventory": parts["inventory"][None]})
    if instance.moves:
        state = _with_latest_sales(args, instance, state)
    return [checked_state(instance, one) for one in _in_market(args, instance, state)]


def _from_files(args: argparse.Namespace, instance: "Instance") -> dict[str, Any]:
    from ato_gym.cli.caveats import fit_of
    from ato_gym.data.readers.periods import PLAIN_PERIODS
    from ato_gym.data.readers.stock import read_stock

    origin = fit_of(instance)
    calendar = origin.calendar(args.period) if origin else PLAIN_PERIODS
    measures = origin.measures if origin else {}
    given = read_stock(args.stock or [], instance, layout_from(args), calendar, measures, args.orders)
    files = " and ".join([*(args.stock or []), *args.orders])
    if "inventory" not in given and args.inventory is None:
        raise InputError(f"no stock on hand is in {files}; add a --stock file with a column 'on hand', or --inventory")
    for name in ("inventory", "backlog", "supplier_up", "pipeline", "ordered"):
        field = "pipeline" if name == "ordered" else name
        if field in given and getattr(args, name) is not None:
            raise InputError(f"both {_flag(name)} and {files} give the {field}; keep one")
    return given


def _one_list(args: argparse.Namespace, name: str) -> str | None:
    """What a flag gives, however often it is repeated."""
    texts = getattr(args, name)
    if texts is None:
        return None
    if len(texts) > 1 and not all("=" in text for text in texts):
        raise InputError(f"{_flag(name)} was given twice; give one list, or name the items in each, as in board=25")
    return ",".join(texts)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _values(flag: str, text: str, items: Sequence[str], rest: "Array") -> "Array":
    """Numbers by position, or by name with `rest` for the items that are not named."""
    pairs = _NAMED.findall(text) if "=" in text else [("", part) for part in text.split(",")]
    try:
        numbers = [float(number) for _, number in pairs]
        if "=" in text and _NAMED.sub("", text).strip():
            raise ValueError
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not a list of numbers such as 1,2.5,3 or {items[0]}=2.5") from None
    if "=" not in text:
        return np.array(numbers)
    values, places = np.array(rest, float), []
    for (name, _), number in zip(pairs, numbers, strict=True):
        alike = [item for item in items if item == name] or [
            item for item in items if item.casefold() == name.casefold()
        ]
        if len(alike) != 1:
            raise InputError(f"{flag}: unknown name {name!r}; {suggestion(name, items)}")
        if (place := items.index(alike[0])) in places:
            raise InputError(f"{flag} names {name!r} twice")
        values[place] = number
        places.append(place)
    return values


def _pipeline(args: argparse.Namespace, instance: "Instance") -> "Array":
    depth, width = instance.initial_pipeline.shape
    flag = "--pipeline" if args.pipeline else "--ordered"
    if args.pipeline and args.ordered:
        raise InputError("both --pipeline and --ordered give the open orders; keep one")
    if not depth:
        raise InputError(f"{flag} was given, but {instance.name!r} has no lead times")
    texts = [row for text in args.pipeline or args.ordered for row in text.split(";") if row.strip()]
    rows = [_values(flag, text, instance.components, np.zeros(width)) for text in texts]
    values = [value for row in rows for value in row]
    if any(len(row) % width for row in rows) or len(values) > depth * width:
        raise InputError(f"{flag} needs up to {depth} rows (one per period) of {width} numbers each")
    given = np.pad(values, (0, depth * width - len(values))).reshape(depth, width)
    if args.pipeline:
        for i in np.flatnonzero(given.any(axis=0) & (instance.lead_time_spread > 0)):
            raise InputError(
                f"{instance.components[i]!r} has a random lead time; give its orders by age, with --ordered"
            )
        return given
    pipeline = np.zeros_like(given)
    for younger, i in np.argwhere(given):
        if younger >= (lead := instance.lead_time[i]):
            late = f"{instance.components[i]!r} takes at most {lead} periods, so none of age {younger + 1} is open"
            raise InputError(f"--ordered: {late}; count it as on hand, or as younger")
        pipeline[lead - 1 - younger, i] = given[younger, i]
    return pipeline


def _by_product(name: str, text: str | None, instance: "Instance", rest: float = np.nan) -> "Array":
    flag, defaults = _flag(name), np.full(len(instance.products), rest)
    values = _values(flag, text, instance.products, defaults) if text else defaults
    if len(values) != len(defaults) or np.isnan(values).any():
        raise InputError(f"{flag} needs a number for each product ({', '.join(instance.products[:8])})")
    return values


def _with_latest_sales(args: argparse.Namespace, instance: "Instance", state: "State") -> "State":
    """The state with the instance's past, followed by the periods that the flags give. None of these sold out."""
    if len(args.last_price) != len(args.last_sales) and (instance.priced or args.last_price):
        raise InputError("give --last-price and --last-sales equally often")
    start = instance.initial_state()
    sales = [_by_product("last_sales", text, instance) for text in args.last_sales]
    latest = {
        "past_sales": sales,
        "past_prices": [_by_product("last_price", text, instance) for text in args.last_price],
        "past_stockouts": [np.zeros_like(row) for row in sales],
    }
    past: dict[str, Any] = {}
    for name, rows in latest.items():
        if (earlier := getattr(start, name)) is not None:
            past[name] = np.vstack([earlier, *rows])[-instance.window :]
    return replace(state, **past)


def _in_market(args: argparse.Namespace, instance: "Instance", state: "State") -> list["State"]:
    if not instance.vary:
        for name in ("level", "sensitivity", *(() if instance.moves else ("last_price", "last_sales"))):
            if getattr(args, name):
                raise InputError(f"{_flag(name)} was given, but {instance.name!r} has no [vary] table")
        return [state]
    if not len(args.last_price) == len(args.last_sales) <= state.period:
        raise InputError(
            f"give --last-price and --last-sales equally often, for at most the {state.period} periods before"
        )
    market = np.array([_by_product(name, _one_list(args, name), instance, 1.0) for name in ("level", "sensitivity")])
    unknown = [np.zeros(len(instance.products))] * (state.period + 1 - len(args.last_price))
    prices = unknown + [_by_product("last_price", text, instance) for text in args.last_price]
    sales = unknown + [_by_product("last_sales", text, instance) for text in args.last_sales]
    states = [replace(state, period=t, market=market, last_price=p, last_sales=sales[t]) for t, p in enumerate(prices)]
    left = np.maximum(state.inventory, instance.lost_sales * instance.bom.sum(axis=1))  # No earlier period sold out.
    return [replace(earlier, inventory=left) for earlier in states[:-1]] + states[-1:]
