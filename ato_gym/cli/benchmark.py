"""`ato-gym benchmark`."""

import argparse
import shlex
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ato_gym._utils.errors import InputError, whole_number
from ato_gym._utils.files import claim
from ato_gym.cli.common import (
    POLICY_HELP,
    add_allocation,
    add_instance,
    add_overwrite,
    add_training,
    command,
    count,
    given_flags,
    show,
    tell,
)
from ato_gym.cli.reading import add_history, history_from

if TYPE_CHECKING:
    from ato_gym.baselines import Bound
    from ato_gym.model.instance import Instance


def add(commands: Any) -> None:
    examples = [
        "paper",
        "paper --train ppo --sddp --out runs/report",
        "mine.toml --policy heuristic --policy sddp --policy runs/mine",
        "lost-sales:lead_time=2",
        "shop.toml --history sales.csv",
    ]
    parser = command(commands, "benchmark", "compare policies and agents on the same noise", examples, run)
    add_instance(parser)
    parser.add_argument(
        "--policy",
        action="append",
        metavar="P",
        help=f"{POLICY_HELP}; may be repeated. An agent that does not ship for the instance is trained first. "
        "Default: the quick baselines and the shipped agents",
    )
    parser.add_argument("--sddp", action="store_true", help="add the sddp policy, and so each optimality gap")
    parser.add_argument("--no-bound", action="store_true", help="solve for no bound, which can take a minute")
    parser.add_argument("--episodes", type=count, metavar="N", help="default 10000; fewer for a large or endless one")
    parser.add_argument("--warm-up", type=count, metavar="N", help="periods of an endless episode that do not count")
    parser.add_argument(
        "--market", choices=("shown", "hidden"), default="shown", help="whether policies see the factors of [vary]"
    )
    add_allocation(parser)
    parser.add_argument(
        "--vary",
        type=_range,
        action="append",
        metavar="FACTOR=LOW,HIGH",
        help="score on this range of level or sensitivity instead of the instance's, on which agents are still trained",
    )
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="of the episodes and any training (default 0)")
    parser.add_argument("--out", metavar="DIR", help="write report.json, .csv and .html there, and agents trained now")
    parser.add_argument("--trajectories", type=count, default=0, metavar="N", help="write N episodes to --out, by item")
    add_overwrite(parser)
    training = parser.add_argument_group("training first")
    training.add_argument("--train", action="append", default=[], metavar="KIND", help="add a newly trained agent")
    add_training(training)
    add_history(parser)


def _range(text: str) -> tuple[str, list[float]]:
    name, _, ends = text.partition("=")
    try:
        low, high = map(float, ends.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a range such as level=0.6,1.5") from None
    return f"vary.{name.strip()}", [low, high]


def run(args: argparse.Namespace) -> None:
    from ato_gym.evaluation.backtest import backtest, path_baselines
    from ato_gym.evaluation.compare import benchmark
    from ato_gym.evaluation.export import FILES, TABLES
    from ato_gym.evaluation.policy_set import check_market, quick_baselines
    from ato_gym.evaluation.promise import service_caveat
    from ato_gym.instances.loading import edited, load_instance
    from ato_gym.simulation.evaluator import MAX_EPISODES, default_episodes
    from ato_gym.simulation.window import checked_warm_up

    instance = load_instance(args.instance)
    if args.vary and len(dict(args.vary)) < len(args.vary):
        raise InputError("--vary names one factor twice; give one range for each")
    scored = edited(instance, dict(args.vary)) if args.vary else instance
    whole_number("--episodes", 2 if args.episodes is None else args.episodes, 2, MAX_EPISODES)
    whole_number("--seed", args.seed)
    checked_warm_up(instance, args.warm_up)
    check_market(scored, args.market)
    if args.history and (args.episodes or args.warm_up or args.vary or args.trajectories):
        raise InputError(
            "--history plays the one real path, so it takes no --episodes, --warm-up, --vary or --trajectories"
        )
    if args.trajectories and not args.out:
        raise InputError("--trajectories needs --out DIR")
    whole_number("--trajectories", args.trajectories, 0, args.episodes or default_episodes(scored))
    history = history_from(args, instance)
    usual = (path_baselines if history else quick_baselines)(scored, args.allocation)
    players = _players(args, instance, usual, (*FILES, *TABLES))
    shared = {"seed": args.seed, "market": args.market, "allocation": args.allocation, "progress": True}
    result: Any
    if history:
        result = backtest(instance, history.price, history.sales, players, censored=history.censored, **shared)
    else:
        if caveat := service_caveat(instance):
            warnings.warn(caveat, stacklevel=1)
        tight = _bound_for_curves(scored, players) if args.out and not args.no_bound else None
        shared |= {"tight_bound": tight, "bound": not args.no_bound, "warm_up": args.warm_up}
        result = benchmark(scored, players, args.episodes, **shared)
    show(args, result.to_dict(), result)
    if args.out:
        extras = {} if history else {"trajectories": args.trajectories}
        result.save(args.out, args.overwrite, **extras)
        tell(f"wrote {', '.join(name for name in (*FILES, *TABLES) if Path(args.out, name).exists())} to {args.out}")


def _players(args: argparse.Namespace, instance: "Instance", usual: list[str], files: Sequence[str]) -> dict[str, Any]:
    """What the flags name. Agents are trained only once everything has been checked."""
    from ato_gym.agents.config import settings_for
    from ato_gym.agents.saved import shipped_agent, shipped_folders
    from ato_gym.baselines.registry import find, methods
    from ato_gym.cli.policies import find_player, sees_market

    if args.policy:
        players = {name: find_player(name, instance) for name in args.policy}
    else:
        players = {name: name for name in usual}
        for kind in shipped_folders(instance):
            players[kind if methods()[kind].is_ours else f"{kind} (shipped)"] = shipped_agent(kind, instance)
    if args.sddp:
        players.setdefault("sddp", "sddp")
    if args.market == "hidden" and not args.policy:
        players = {name: player for name, player in players.items() if not sees_market(player)}
    # --steps and --settings ask for training, so they apply to the agents named by --policy if --train names none.
    wants_training = args.steps is not None or args.settings is not None
    kinds = args.train or [name for name in args.policy or () if name in methods("learner") and wants_training]
    if wants_training and not kinds:
        raise InputError("--steps and --settings need an agent to train; add --train ppo")
    for kind in kinds:
        earlier = players.get(find("learner", kind).name)
        if earlier is not None and ((source := getattr(earlier, "source", "saved")) == "saved" or args.train):
            players[f"{kind} ({source})"] = players.pop(kind)
        players[kind] = None
    view = {"market": args.market} if instance.vary else {}
    view |= {"allocation": "agent"} if args.allocation == "agent" else {}
    untrained = [name for name, player in players.items() if player is None]
    for kind in untrained:
        learner = find("learner", kind)
        learner.require(instance)
        if learner.is_ours:
            settings_for(kind, instance, args.settings, **view)
        elif ignored := [flag for flag in ("steps", "settings") if vars(args)[flag] and not learner.takes(flag)]:
            raise InputError(f"{kind} takes no --{ignored[0]}")
    if args.out:
        stored = [*files, *(f"{kind}/agent.json" for kind in untrained)]
        claim([Path(args.out) / name for name in stored], args.overwrite)

    for kind in untrained:
        options = given_flags(args, ("steps", "seed", "settings", "overwrite")) | view
        if args.out:
            options["out"] = Path(args.out) / kind
        try:
            players[kind] = find("learner", kind).build(instance, progress=True, **options)
        except KeyboardInterrupt as stop:
            kept, advice, _ = str(stop).partition("; add --resume")
            again = shlex.join(["ato-gym", "train", args.instance, "--agent", kind, "--out", str(options.get("out"))])
            after = f"go on with `{again} --resume`, and then name that folder with --policy"
            raise KeyboardInterrupt(f"{kept}; {after}" if advice else kept) from None
    return players


def _bound_for_curves(instance: "Instance", players: dict[str, Any]) -> "Bound | None":
    """The page draws learning curves against the optimum, so it is found if nothing else will give it."""
    from ato_gym.baselines import tight_bound
    from ato_gym.baselines.bound import is_papers_model
    from ato_gym.model.size import BUDGET

    has_curves = any(hasattr(player, "curve") for player in players.values())
    solved = any(isinstance(player, str) and player in ("sddp", "best") for player in players.values())
    if not has_curves or solved or not is_papers_model(instance):
        return None
    return tight_bound(instance, time_limit=BUDGET, progress=True)
