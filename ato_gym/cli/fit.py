"""`ato-gym fit`: an instance from a sales history."""

import argparse
import tomllib
import warnings
from itertools import count
from pathlib import Path
from typing import Any

from ato_gym._utils.errors import InputError
from ato_gym._utils.files import claim, read_text, write_file
from ato_gym.cli.common import add_overwrite, command, given_flags, show
from ato_gym.cli.reading import add_reading, add_table, layout_from

_EXAMPLES = [
    "--sample .",
    "simulated-sales.csv --bom simulated-bom.csv --season 52 --out lamps.toml",
    "sales.csv --where store=1 --top 10 --until 2025-06-30 --vary --lost-sales --out store.toml",
    'orders.xlsx --per week --price-column "Net price" --out shop.toml',
]
_OPTIONS = ("periods", "season", "holdout", "only", "per", "top", "until", "vary", "lost_sales", "noise")
_RATES = {
    "cost_share": "unit cost over price (default: 0.6)",
    "holding_rate": "holding cost per period over unit cost (default: 0.01)",
    "shortage_rate": "shortage cost per period over price (default: 0.25)",
}


def add(commands: Any) -> None:
    parser = command(commands, "fit", "make an instance file from a sales history", _EXAMPLES, run)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("sales", metavar="SALES", nargs="?", help="CSV or Excel: period, product, price, quantity")
    source.add_argument("--sample", metavar="DIR", help="copy a simulated history and its components into DIR")
    parser.add_argument("--out", metavar="FILE", help="the instance file to write; its picture goes beside it")
    parser.add_argument("--bom", metavar="FILE", help="CSV or Excel: product, component, quantity, unit cost")
    parser.add_argument("--no-plot", action="store_true", help="draw no picture")
    add_overwrite(parser)

    option = parser.add_argument_group("the model").add_argument
    option("--periods", type=int, metavar="T", help="periods to plan (default: 8 plus the longest lead time)")
    option("--season", type=float, metavar="N", help="fit a season of N periods, such as 52 for weeks")
    option("--no-cross-prices", action="store_true", help="let a product's sales depend on its own price only")
    option("--holdout", type=int, metavar="N", help="test on the last N periods (default: a fifth)")
    option("--only", nargs="+", action="extend", default=[], metavar="NAME", help="fit these products only")
    option("--top", type=int, metavar="N", help="fit the N products with the most revenue")
    option("--until", metavar="PERIOD", help="use no later period, and plan those for `benchmark --history`")
    option("--vary", action="store_true", help="let the market vary between episodes by the fit's standard errors")
    option("--lost-sales", action="store_true", help="customers who find no stock leave instead of waiting")
    option("--noise", choices=["normal", "empirical", "counts"], help="default: the one that suits every product")
    option("--no-replay", action="store_true", help="do not check the model's fill rate against the history's")
    option("--no-drift", action="store_true", help="keep the level of demand steady, whatever the history shows")

    option = parser.add_argument_group("costs to assume where no table gives them").add_argument
    for name, meaning in _RATES.items():
        option(f"--{name.replace('_', '-')}", type=float, metavar="X", help=meaning)

    add_reading(parser.add_argument_group("reading SALES, where it leaves a doubt"))
    add_table(group := parser.add_argument_group("reading --bom, where it leaves a doubt"), "bom-")
    meaning = "an indented list counts for one of the parent, for the top row's batch, or in all"
    group.add_argument("--bom-quantities", choices=["per-parent", "per-batch", "total"], help=meaning)


def run(args: argparse.Namespace) -> None:
    from ato_gym.data.fitting import Rates, copy_sample, fit_sales

    if args.sample is not None:
        paths = [str(path) for path in copy_sample(args.sample, args.overwrite)]
        show(args, {"files": paths}, f"Wrote {' and '.join(paths)}. The sales are simulated.")
        return
    out, picture = _outputs(args)
    options: dict[str, Any] = {name: getattr(args, name) for name in _OPTIONS}
    options["cross_prices"] = not args.no_cross_prices
    options["drift"] = not args.no_drift
    options["replay"] = not args.no_replay
    rates = Rates(**given_flags(args, _RATES))
    try:
        with warnings.catch_warnings(record=True) as notes:
            fit = fit_sales(args.sales, args.bom, name=out.stem, rates=rates, layout=layout_from(args), **options)
    finally:  # A skipped row may be what explains an error.
        for note in notes:
            warnings.warn(note.message, stacklevel=1)
    products = fit.instance.products  # Loading the instance proves that the file runs, before it is written.
    edits = _keep_edits(out, fit.instance.to_dict())
    if picture:
        write_file(picture, fit.to_png())
    write_file(out, fit.to_toml())
    data = {"instance": str(out), "plot": picture and str(picture), **fit.to_dict()}
    data["warnings"] = [*(str(note.message) for note in notes), *fit.warnings, *edits]
    written = f"{out}, with {len(products):,} {'products' if len(products) > 1 else 'product'}"
    if picture:
        written += f", and {picture}"
    show(args, data, f"{fit}\nWrote {written}.")
    for warning in [*fit.warnings, *edits]:
        warnings.warn(warning, stacklevel=1)


def _keep_edits(out: Path, new: dict[str, Any]) -> list[str]:
    """Keep a copy of the file that is about to be replaced if figures were typed into it. Returns the warnings."""
    from ato_gym.data.fitting.origin import lost_edits
    from ato_gym.instances.loading import MAX_FILE_BYTES

    try:
        text = read_text(out, MAX_FILE_BYTES)
        lost = lost_edits(tomllib.loads(text), new)
    except (ValueError, TypeError, AttributeError):  # There is no such file, or it is no instance.
        return []
    if not lost:
        return []
    names = (out.with_name(f"{out.name}.bak{number or ''}") for number in count())
    copy = next(name for name in names if not name.exists())
    write_file(copy, text)
    remedy = "figures in the columns of --bom survive each fit"
    return [f"the new {out} lacks what the old one gave as {', '.join(lost)}; that is kept as {copy}, and {remedy}"]


def _outputs(args: argparse.Namespace) -> tuple[Path, Path | None]:
    if not args.out:
        raise InputError("name the instance file to write, as in --out shop.toml")
    out = Path(args.out)
    claim([out], args.overwrite)
    if any(given and out.resolve() == Path(given).resolve() for given in (args.sales, args.bom)):
        raise InputError(f"--out {out} would replace the data; name a .toml file")
    if out.suffix.lower() in (".json", ".png", ".csv", ".xlsx"):
        raise InputError(f"the instance file is TOML, with comments; name it {out.with_suffix('.toml')}")
    picture = None if args.no_plot else out.with_suffix(".png")
    claim([picture] if picture else [], args.overwrite)
    return out, picture
