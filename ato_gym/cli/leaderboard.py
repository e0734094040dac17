"""`ato-gym leaderboard`."""

import argparse
from typing import Any

from ato_gym._utils.errors import InputError
from ato_gym.cli.common import add_overwrite, add_runner, add_training, command, count, given_flags, show

_CHOICE = ("suite", "instances")
_RUN = ("agents", "seeds", "steps", "settings", "track", "baselines", "episodes", "sddp_seconds", "jobs", "ray")


def add(commands: Any) -> None:
    examples = [
        "--suite v5",
        "--suite v5 --out runs/board --agent ppo --instance workshop --seeds 5",
        "runs/board runs/other --table latex --against ppo",
    ]
    summary = "show or merge leaderboards, or train and score agents on the suite"
    parser = command(commands, "leaderboard", summary, examples, run)
    parser.add_argument("boards", nargs="*", metavar="BOARD", help="folders or files to merge; default: the published")
    parser.add_argument("--suite", metavar="VERSION", help="v1 to v5. Without it, v3 is shown, or v2 is trained on")
    parser.add_argument(
        "--instance", action="append", dest="instances", metavar="NAME", help="default: the whole suite"
    )
    parser.add_argument("--table", choices=("markdown", "latex", "text"), help="print only scores by instance")
    parser.add_argument("--against", metavar="NAME", help="give that table's paired differences from this method")
    parser.add_argument("--out", metavar="DIR", help="train, or merge, and write there; the same command resumes")
    add_overwrite(parser)
    training = parser.add_argument_group("training")
    training.add_argument(
        "--agent",
        action="append",
        dest="agents",
        metavar="KIND",
        help="a learner or policy that `ato-gym methods` lists; on v5 by default ppo, hdpo and generalist. "
        "sac@paper runs on that instance only",
    )
    training.add_argument("--seeds", type=int, metavar="N", help="default 3, and 1 for a policy")
    training.add_argument("--track", choices=("trained", "zero-shot"), help="of a policy of yours, from v4 on")
    training.add_argument("--baselines", action="store_true", default=None, help="solve the classical rows again")
    training.add_argument(
        "--episodes", type=count, metavar="N", help="for scoring; 40000 is each instance's own number"
    )
    training.add_argument("--sddp-seconds", type=float, metavar="S", help="time limit of each bound (default 150)")
    add_training(training)
    add_runner(training)


def run(args: argparse.Namespace) -> None:
    from ato_gym.evaluation.suite import Leaderboard, published, run_leaderboard

    given = given_flags(args, (*_CHOICE, *_RUN))
    if args.boards:
        if given:
            raise InputError("boards are merged as they are, so only --table, --against and --out go with them")
        board = Leaderboard.merge(*map(Leaderboard.load, args.boards))
        if args.out:
            board.save(args.out, args.overwrite)
    elif args.out:
        board = run_leaderboard(args.out, overwrite=args.overwrite, progress=True, **given)
    elif given.keys() - set(_CHOICE):
        raise InputError("training needs --out DIR; with only --suite and --instance, the published results are shown")
    else:
        board = published(**given)
    if args.table or args.against:
        table = board.table(args.table or "text", args.against)
        show(args, {"suite": board.suite, "table": table}, table)
    else:
        show(args, board.to_dict(), board)
