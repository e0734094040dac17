"""`ato-gym methods`."""

import argparse
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ato_gym._utils.errors import InputError
from ato_gym._utils.text import table
from ato_gym.cli.common import add_allocation, command, show

if TYPE_CHECKING:
    from ato_gym.baselines.declaration import Method
    from ato_gym.model.instance import Instance


def add(commands: Any) -> None:
    summary = "list the policies, bounds and learners, and what works where"
    parser = command(commands, "methods", summary, ["", "workshop", "--ticks", "mine.toml --json"], run)
    parser.add_argument("instance", nargs="?", metavar="INSTANCE", help="say which of them apply to this one")
    parser.add_argument("--markdown", action="store_true", help="print a Markdown table")
    parser.add_argument("--ticks", action="store_true", help="print Markdown tables of the options that each supports")
    add_allocation(parser)


def run(args: argparse.Namespace) -> None:
    from ato_gym.baselines.registry import methods
    from ato_gym.instances.loading import load_instance

    instance = None if args.instance is None else load_instance(args.instance)
    rows = [_entry(method, instance, args.allocation) for method in methods().values()]
    data: dict[str, Any] = {"methods": rows}
    if args.ticks:
        if instance:
            raise InputError("--ticks is about every instance; leave out the one that you named")
        show(
            args, data, "\n\n".join(_ticks(methods().values(), kinds) for kinds in (("policy", "learner"), ("bound",)))
        )
        return
    if instance:
        uses = sorted(option.value for option in instance.options)
        data = {"instance": instance.name, "options": uses} | data
        header = ["method", "kind", "here", "what it is, or why not"]
        cells = [[row["name"], row["kind"], row["status"], row["reason"] or row["description"]] for row in rows]
        text = f"{instance.name!r} has {', '.join(uses) or 'none of the options'}\n\n{table(header, cells, left=4)}"
    else:
        header = ["method", "kind", "what it is", "where it works"]
        cells = [[row["name"], row["kind"], row["description"], row["scope"]] for row in rows]
        text = "\n".join("{} ({}): {}\n    {}".format(*row) for row in cells)
    show(args, data, _markdown(header, cells) if args.markdown else text)


def _markdown(header: list[str], cells: list[list[str]]) -> str:
    """With no padding, since some cells are long."""
    rows = [header, ["---"] * len(header), *([f"`{name}`", *rest] for name, *rest in cells)]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows)


def _ticks(methods: Iterable["Method"], kinds: tuple[str, ...]) -> str:
    """A line for each option, and a column for each method of these kinds that does not take every instance."""
    from ato_gym.model.options import Option

    def tick(method: "Method", option: Option) -> str:
        if option in method.needs:
            return "needs"
        return "✓" * (option in method.supports) + "†" * (option in method.not_together)

    shown = [one for one in methods if one.kind in kinds and (one.needs or set(Option) - set(one.supports))]
    rows = [["option", *(one.name.replace("|", r"\|") for one in shown)], ["---", *[":-:"] * len(shown)]]
    rows += [[option.value, *(tick(one, option) for one in shown)] for option in Option]
    return "\n".join(f"|{'|'.join(row)}|" for row in rows)


def _entry(method: "Method", instance: "Instance | None", allocation: str) -> dict[str, Any]:
    entry: dict[str, Any] = {"name": method.name, "kind": method.kind, "description": method.description}
    entry |= {"supports": sorted(option.value for option in {*method.supports, *method.needs}), "scope": method.scope}
    if instance:
        slow = method.why_not_unasked(instance, allocation)
        refusal = slow and method.why_not(instance, allocation)
        if slow:
            status = "refused" if refusal else "slow"
        else:
            is_default = method.kind != "learner" and method.default(instance) and method.allows(allocation)
            status = "default" if is_default else "works"
        entry |= {"applies": not refusal, "status": status, "reason": refusal or slow}
    return entry
