"""The flags that say how to read a user's spreadsheet."""

import argparse
from typing import TYPE_CHECKING, Any

from ato_gym._utils.errors import InputError

if TYPE_CHECKING:
    from ato_gym.data.fitting import Layout, Observed
    from ato_gym.model.instance import Instance

_COLUMNS = ("period", "product", "price", "quantity", "cost", "revenue", "stockout")


def add_table(group: Any, prefix: str = "") -> None:
    """The flags that pick one file's sheets, columns and rows."""

    def option(name: str, metavar: str, meaning: str, kind: Any = str) -> None:
        group.add_argument(f"--{prefix}{name}", action="append", type=kind, metavar=metavar, help=meaning)

    option("sheet", "NAME", "the Excel sheet to read; repeat the flag to read several as one")
    option("column", "ROLE=HEADING", "say what a column holds, as in quantity=Menge; may be repeated", _pair)
    option("ignore-column", "HEADING", "a column that plays no part; may be repeated")
    option("where", "COLUMN=VALUE", "keep these rows, or with != the others; may be repeated", _pair)


def add_format(group: Any) -> None:
    """The flags that any spreadsheet may need."""
    add_table(group)
    group.add_argument("--encoding", metavar="NAME", help="of CSV files, such as cp1250 or gb18030")
    group.add_argument("--decimal", choices=["point", "comma"], help="the decimal mark")
    group.add_argument("--date-order", choices=["dmy", "mdy", "ymd"], help="of dates such as 01/02/2024")


def add_reading(group: Any) -> None:
    """The flags for a sales file."""
    option = group.add_argument
    option("--per", choices=["week", "month", "quarter"], help="add dated rows up to longer periods")
    option("--rows", choices=["log", "summary"], help="a period without a row sold nothing (log), or has no record")
    option("--one-per-row", action="store_true", default=None, help="each row of a log without quantities is one unit")
    for role in _COLUMNS:
        option(f"--{role}-column", metavar="NAME", help=f"the heading of the {role} in SALES")
    add_format(group)


def add_history(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a backtest; flags for reading SALES default to those of the instance's fit")
    group.add_argument("--history", metavar="SALES", help="replay the periods of this file that follow the fit")
    group.add_argument("--after", metavar="PERIOD", help="the period of SALES before the instance's first")
    add_reading(group)


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (equals and name.strip()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a pair such as store=1 or quantity=Menge")
    return name.strip(), value.strip()


def layout_from(args: argparse.Namespace) -> "Layout":
    from ato_gym.data.readers.table import Layout

    given = vars(args)
    as_given = ("sheet", "bom_sheet", "encoding", "decimal", "date_order", "rows", "bom_quantities")
    layout: dict[str, Any] = {name: given.get(name) for name in as_given}
    by_own_flag = [(role, name) for role in _COLUMNS if (name := given.get(f"{role}_column")) is not None]
    layout["columns"] = _by_role([*(given.get("column") or ()), *by_own_flag])
    layout["bom_columns"] = _by_role(given.get("bom_column") or [])
    for prefix in ("", "bom_"):
        where = given.get(f"{prefix}where") or []
        layout[f"{prefix}where"] = {name: [value for other, value in where if other == name] for name, _ in where}
        layout[f"{prefix}ignore"] = given.get(f"{prefix}ignore_column") or ()
    return Layout(**layout, one_per_row=bool(given.get("one_per_row")))


def _by_role(pairs: list[tuple[str, str]]) -> dict[str, str]:
    columns: dict[str, str] = {}
    for role, heading in pairs:
        if columns.setdefault(role, heading) != heading:
            raise InputError(f"both {columns[role]!r} and {heading!r} are named as the {role} column; keep one")
    return columns


def history_from(args: argparse.Namespace, instance: "Instance") -> "Observed | None":
    """What --history names, if it was given."""
    if args.history is None:
        add_history(flags := argparse.ArgumentParser())
        for flag in (flag for flag in vars(flags.parse_args([])) if getattr(args, flag) is not None):
            raise InputError(f"--{flag.replace('_', '-')} is for reading a sales file; name one with --history")
        return None
    from ato_gym.data.fitting import read_history

    return read_history(args.history, instance, after=args.after, per=args.per, layout=layout_from(args))
