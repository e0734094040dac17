"""`ato-gym solve`."""

import argparse
from typing import TYPE_CHECKING, Any

from ato_gym._utils.errors import InputError
from ato_gym._utils.files import claim
from ato_gym._utils.text import table
from ato_gym.cli.common import add_allocation, add_instance, add_overwrite, command, given_flags, show
from ato_gym.cli.decide import describe

if TYPE_CHECKING:
    from ato_gym.baselines import Bound, Bracket
    from ato_gym.model.instance import Instance

Result = tuple[dict[str, Any], str]
_MOST_COLUMNS = 12


def add(commands: Any) -> None:
    examples = [
        "paper",
        "mine.toml --method best",
        "small.toml --method exact",
        "lost-sales --method dp",
        "paper --method sddp --time-limit 120 --out cuts.npz",
    ]
    parser = command(commands, "solve", "compute the heuristic's levels, a bound or the optimum", examples, run)
    add_instance(parser)
    parser.add_argument(
        "--method",
        choices=["heuristic", "best", "exact", "dp", "sddp"],
        default="heuristic",
        help="heuristic: its levels and a bound (default); best: the best policy and bound of all that apply; "
        "exact: the optimum, for discrete noise; dp: the optimum in whole units; sddp: a tight bound and its policy",
    )
    parser.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help="for --method best (default 180) or sddp (default 35)"
    )
    add_allocation(parser)
    sddp = parser.add_argument_group("with --method sddp")
    sddp.add_argument("--tolerance", type=float, metavar="SHARE", help="stop when this close (default 0.0005)")
    sddp.add_argument("--scenarios", type=int, metavar="N", help="per period, for continuous noise (default 1024)")
    sddp.add_argument("--no-cache", action="store_true", help="iterate afresh and keep no cuts")
    sddp.add_argument("--out", metavar="FILE", help="save the cuts, which --policy FILE loads")
    add_overwrite(parser)


def run(args: argparse.Namespace) -> None:
    from ato_gym.baselines import solve_best
    from ato_gym.instances.loading import load_instance

    instance = load_instance(args.instance)
    given = given_flags(args, ("time_limit", "tolerance", "scenarios"))
    if args.method == "sddp":
        data, text = _sddp(instance, args, given)
    elif given.keys() - {"time_limit"} or args.out or args.no_cache:
        raise InputError("--tolerance, --scenarios, --no-cache and --out go with --method sddp")
    elif args.method == "best":
        best = solve_best(instance, progress=True, allocation=args.allocation, **given)
        data, text = _bracket(instance, best.bracket)
    elif given:
        raise InputError("--time-limit goes with --method sddp or best")
    elif args.method == "exact":
        data, text = _exact(instance)
    elif args.method == "dp":
        data, text = _dp(instance, args.allocation)
    else:
        data, text = _heuristic(instance, args.allocation)
    names = {"components": instance.components, "products": instance.products}
    show(args, {"instance": instance.name, "method": args.method, **names, **data}, text)


def _heuristic(instance: "Instance", allocation: str) -> Result:
    from ato_gym.baselines import DecouplingHeuristic, upper_bound
    from ato_gym.evaluation.results import bound_entries

    heuristic, bound = DecouplingHeuristic(instance), upper_bound(instance, progress=True, allocation=allocation)
    items = {"component": ("base_stock", "safety_stock"), "product": ("list_demand", "list_price")}
    data, blocks = {key: getattr(heuristic, key) for keys in items.values() for key in keys}, []
    for (kind, keys), names in zip(items.items(), (instance.components, instance.products), strict=True):
        if instance.endless or len(names) > _MOST_COLUMNS:
            rows = [[name, *(f"{data[key][0, k]:,.2f}" for key in keys)] for k, name in enumerate(names)]
            heading = "" if instance.endless else "in period 0; --json has every period\n"
            blocks.append(heading + table([kind, *(key.replace("_", " ") for key in keys)], rows))
            continue
        for key in keys:
            rows = [[str(t), *(f"{value:,.2f}" for value in row)] for t, row in enumerate(data[key])]
            blocks.append(f"{key.replace('_', ' ')}\n{table(['period', *names], rows)}")
    if heuristic.note:
        blocks.append(f"These levels are {heuristic.note}.")
    return data | bound_entries(bound), "\n\n".join([*blocks, _bound_line(instance, bound)])


def _bound_line(instance: "Instance", bound: "Bound") -> str:
    from ato_gym.evaluation.display import bound_line

    return bound_line("upper bound per period" if instance.endless else "upper bound", bound)


def _exact(instance: "Instance") -> Result:
    from ato_gym.baselines import solve_exact

    optimum = solve_exact(instance)
    decision, text = describe(instance, instance.initial_state(), optimum.decision)
    heading = f"optimal expected profit: {optimum.profit:,.4f} (exact, over the whole scenario tree and any allocation)"
    data = {"optimal_profit": optimum.profit, "bound_allocation": "any", "first_decision": decision}
    return data, f"{heading}\n\nfirst decision\n{text}"


def _dp(instance: "Instance", allocation: str) -> Result:
    from ato_gym.baselines.methods import BUILT_IN

    policy, start = BUILT_IN["dp"].build(instance, progress=True, allocation=allocation), instance.initial_state()
    decision, text = describe(instance, start, policy.decide(start))
    bound = policy.bound
    what = "profit per period" if instance.endless else "expected profit"
    heading = f"optimal {what}: {bound.value:,.4f} {bound.scope} (by dynamic programming over {policy.states:,} states)"
    data = policy.summary() | {"bound_allocation": bound.allocation, "first_decision": decision}
    return data, f"{heading}\n\nfirst decision\n{text}"


def _sddp(instance: "Instance", args: argparse.Namespace, options: dict[str, Any]) -> Result:
    from ato_gym.baselines import solve_sddp

    claim([args.out] if args.out else [], args.overwrite)
    policy = solve_sddp(instance, cache=not args.no_cache, progress=True, **options)
    if args.out:
        policy.save(args.out, args.overwrite)
    assert policy.bracket
    data, text = _bracket(instance, policy.bracket)
    data |= {name: getattr(policy, name) for name in ("stopped", "iterations", "seconds")}
    return data, f"{text}\nstopped: {policy.stopped}, after {policy.iterations:,} iterations and {policy.seconds:.1f} s"


def _bracket(instance: "Instance", bracket: "Bracket") -> Result:
    from ato_gym.evaluation.gaps import gap_to, share_below
    from ato_gym.evaluation.results import bound_entries

    ends = bracket.bound, bracket.profit, bracket.ci95
    data = {name: getattr(bracket, name) for name in ("policy", "profit", "ci95", "closed", "why_open", "allocation")}
    data |= {"optimality_gap": gap_to(*ends)[0]}
    how = f"+- {bracket.ci95:,.2f} (simulated on fresh noise, with its 95% interval)" if bracket.ci95 else "(exact)"
    lines = [_bound_line(instance, bracket.bound), f"the policy {bracket.policy} earns: {bracket.profit:,.2f} {how}"]
    share, ci95 = share_below(*ends)
    if share is not None:
        data |= {"cost_gap": share} if bracket.bound.value < 0 else {}
        part = bracket.allocation / abs(bracket.bound.value)
        allocation = f", of which {part:.2%} is the allocation's" if part >= 5e-5 else ""
        lines.append(f"below the bound by: {share:.2%} +- {ci95:.2%}{allocation}")
    lines.append(
        f"the bracket is closed {bracket.bound.scope}" if bracket.closed else f"the bracket is open: {bracket.why_open}"
    )
    if bracket.bound.allocation == "rule" and len(instance.products) > 1:
        data["allocation"] = None  # What a better allocation would gain is not known.
        lines.append("holding stock back may earn more; --allocation agent allows for that")
    return bound_entries(bracket.bound) | data, "\n".join(lines)
