"""`ato-gym decide`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ato_gym._utils.errors import InputError
from ato_gym._utils.files import claim, write_file
from ato_gym._utils.text import printable, table, to_csv
from ato_gym.cli.common import POLICY_HELP, add_instance, add_overwrite, command, show
from ato_gym.cli.situation import add_situation, states_from

if TYPE_CHECKING:
    from ato_gym.cli.caveats import Note
    from ato_gym.model.instance import Instance
    from ato_gym.model.types import Array, Decision, State

_EXAMPLES = [
    "w-model --period 2 --inventory case=10,board=25 --backlog 0,3",
    "lead-time --period 4 --inventory 5,0,10 --pipeline 0,30,60 --pipeline 0,0,70 --policy sddp",
    "shop.toml --ordered board=60 --ordered board=70 --supplier-up shell=0",
    "shop.toml --stock on-hand.xlsx --stock open-orders.csv --policy best --out orders.csv",
]
_NEVER_WHOLE = ("expected demand", "price")
_MOST_ROWS, _FEW = 50, 20  # Of more items than the first, only a few are printed.


def add(commands: Any) -> None:
    parser = command(commands, "decide", "say what to order and charge now", _EXAMPLES, run)
    add_instance(parser)
    meaning = f"{POLICY_HELP} (default heuristic, or forecasting where demand moves)"
    parser.add_argument("--policy", metavar="P", help=meaning)
    parser.add_argument("--out", metavar="FILE", help="also write the answer as CSV")
    add_overwrite(parser)
    add_situation(parser)


def run(args: argparse.Namespace) -> None:
    from ato_gym.cli.caveats import caveats, in_brief
    from ato_gym.cli.policies import find_player, sees_market
    from ato_gym.evaluation.policy_set import PolicySet
    from ato_gym.evaluation.promise import usual_policy
    from ato_gym.instances.loading import load_instance
    from ato_gym.simulation.episodes import allocates
    from ato_gym.simulation.evaluator import is_told

    if args.out is not None:
        _claim_output(args)
    instance = load_instance(args.instance)
    args.policy = args.policy or usual_policy(instance)
    states = states_from(args, instance)
    if (player := find_player(args.policy, instance)) is None:
        raise InputError(f"no trained {args.policy} agent ships for this instance; train one and name its folder")
    policy_set = PolicySet(instance, {args.policy: player}, 0, "shown", True)
    policy = policy_set.players[args.policy]
    if (args.level or args.sensitivity) and not (is_told(policy) or sees_market(player)):
        raise InputError(f"{args.policy} does not look at the market's factors; pass --policy told, or leave them out")
    decisions = [policy.decide(state) for state in states]  # A policy may remember the earlier ones.
    data, text = describe(instance, states[-1], decisions[-1])
    notes = caveats(instance, states[-1], data["expected_demand"])
    if note := policy_set.note(args.policy):
        notes.insert(0, ((), f"{args.policy}: {note.removesuffix('.')}."))
    if instance.moves and args.period and not args.last_sales:
        notes.append(((), "No sales since period 0 are known; fit again, or give them with --last-sales."))
    if allocates(policy):
        notes.append(((), f"{args.policy} also decides who gets scarce parts once demand is known; that is not shown."))
    if args.out is not None:
        content = _as_csv(instance, states[-1], data, notes)
        write_file(args.out, content if content.isascii() else "\ufeff" + content)  # The mark tells Excel of UTF-8.
    names = {"components": instance.components, "products": instance.products}
    said = [sentence for _, sentence in notes]
    data = {"instance": instance.name, "policy": args.policy, "period": args.period, **names, **data, "notes": said}
    lines = in_brief(notes)
    if args.out is not None:
        lines.append(f"Wrote {args.out}.")
    show(args, data, "\n".join([text, "", *map(printable, lines)]).rstrip())


def _claim_output(args: argparse.Namespace) -> None:
    out = Path(args.out)
    read = [args.instance, *(args.stock or []), *args.orders]
    if out.resolve() in [Path(given).resolve() for given in read]:
        raise InputError(f"--out {out} would replace what was read; name another file")
    if out.suffix.lower() in (".xlsx", ".json", ".toml"):
        raise InputError(f"the answer is CSV; name it {out.with_suffix('.csv')}")
    claim([out], args.overwrite)


def describe(instance: "Instance", state: "State", decision: "Decision") -> tuple[dict[str, Any], str]:
    """The decision for one system as the dynamics would carry it out, as data and as tables."""
    from ato_gym._kernels.packing import pack_decision
    from ato_gym.model.dynamics import offer, place_order

    level, asked = np.split(pack_decision(instance, decision, 1), [len(instance.components)], axis=1)
    order = _in_whole_pieces(instance, state.period, place_order(instance, state, level))
    offered = offer(instance, state.period, asked)
    data = {"order_up_to": state.position + order, "order": order}
    data |= {"expected_demand": offered, "price": instance.price(state.period, offered)}
    in_market = instance.true_demand(state.period, offered, state.market)
    if instance.moves:
        in_market = in_market * _expected_factor(instance, state)
    if instance.vary or instance.moves:
        data["demand_in_market"] = in_market
    data = {key: values[0] + 0.0 for key, values in data.items()}
    return data, "\n\n".join(_table(instance, state, data, kind) for kind in ("component", "product"))


def _table(instance: "Instance", state: "State", data: dict[str, Any], kind: str) -> str:
    names, columns = _columns(instance, state, data)[kind]
    shown, remark = np.arange(len(names)), ""
    if len(names) > _MOST_ROWS:
        if kind == "component":
            what, money = "spending", data["order"] * instance.procurement_cost[state.period]
        else:
            what, money = "revenue", columns["expected demand"] * data["price"]
        shown = np.argsort(-money, kind="stable")[:_FEW]
        remark = f"\nShown are the {_FEW} of {len(names):,} {kind}s with most {what} ({money.sum():,.0f} in all)."
        remark += "\nFor every row, pass --json or use `decide --out FILE`."
    is_whole = {title: title not in _NEVER_WHOLE and not (values % 1).any() for title, values in columns.items()}
    rows = [[names[k], *(_shown(values[k], is_whole[title]) for title, values in columns.items())] for k in shown]
    return table([kind, *columns], rows) + remark


def _in_whole_pieces(instance: "Instance", period: int, order: "Array") -> "Array":
    """Of what a fit found to be whole things, the nearest whole order that the supplier takes."""
    from ato_gym.cli.caveats import fit_of

    if not (origin := fit_of(instance)):
        return order
    least = np.ceil(instance.smallest_order) * (order > 0)
    rounded = np.minimum(np.maximum(order.round(), least), np.floor(instance.capacity[period]))
    is_free = origin.whole if instance.batch is None else origin.whole & (instance.batch == 0)
    return np.where(is_free, rounded, order)


def _expected_factor(instance: "Instance", state: "State") -> "Array":
    """(1, J) how far above the curve this period's demand lies, to judge by the past."""
    from ato_gym.model.past import level_given_past, smoothed_factor

    if instance.drift is None:
        return smoothed_factor(instance, state)
    level, variance = level_given_past(instance, state)
    return instance.drift.factor(level + variance / 2)


def _columns(instance: "Instance", state: "State", data: dict[str, Any]) -> dict[str, tuple[Any, dict[str, Any]]]:
    """The names of the components and of the products, each with its columns by title."""
    stock = {"on hand": np.ravel(state.inventory)}
    if instance.longest_lead_time:
        stock["on order"] = np.ravel(state.position - state.inventory)
    stock |= {"order up to": data["order_up_to"], "order": data["order"]}
    sales = {} if instance.lost_sales else {"backlog": np.ravel(state.backlog)}
    sales |= {"expected demand": data.get("demand_in_market", data["expected_demand"]), "price": data["price"]}
    return {"component": (instance.components, stock), "product": (instance.products, sales)}


def _shown(value: float, whole: bool) -> str:
    return f"{value:,.0f}" if whole else f"{value:.3g}" if 1e-4 < abs(value) < 0.1 else f"{value:,.2f}"


def _as_csv(instance: "Instance", state: "State", data: dict[str, Any], notes: list["Note"]) -> str:
    rows = []
    for kind, (names, columns) in _columns(instance, state, data).items():
        for k, name in enumerate(names):
            rows.append({"kind": kind, "name": name, **{title: round(float(c[k]), 6) for title, c in columns.items()}})
            if kind == "product":
                rows[-1]["note"] = " ".join(sentence for products, sentence in notes if name in products)
    return to_csv(rows)
