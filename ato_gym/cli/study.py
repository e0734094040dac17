"""`ato-gym study`: the paper's experiments."""

import argparse
from typing import Any

from ato_gym._utils.errors import InputError
from ato_gym.cli.common import add_overwrite, add_runner, command, given_flags, show, tell

_EXAMPLES = [
    "--list",
    "--out runs/study",
    "suite --out runs/suite --jobs 2",
    "figure7 slack --out runs/other --calibration 1.7 --ray local",
]


def add(commands: Any) -> None:
    parser = command(commands, "study", "run the paper's experiments and judge its findings", _EXAMPLES, run)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help="experiments (default: all); 'suite' is the paper's 147 instances"
    )
    parser.add_argument("--list", action="store_true", help="list the experiments and stop")
    parser.add_argument("--out", metavar="DIR", help="folder for tables and figures; an interrupted run resumes there")
    parser.add_argument(
        "--calibration", type=float, metavar="X", help="factor on the printed demand intercepts (default: 1.6)"
    )
    parser.add_argument(
        "--precision",
        type=float,
        metavar="POINTS",
        help="95%% half width of a gap (default: 0.1, or 3%% of the gap if that is more)",
    )
    parser.add_argument("--seed", type=int, metavar="S", help="seed of the simulated noise (default: 0)")
    parser.add_argument("--figure-format", metavar="FORMAT", help="png (default), pdf or svg")
    add_runner(parser)
    add_overwrite(parser)


def run(args: argparse.Namespace) -> None:
    from ato_gym._utils.text import table
    from ato_gym.study import EXPERIMENTS, run_study

    if args.list:
        titles = {name: experiment.title for name, experiment in EXPERIMENTS.items()}
        show(args, {"experiments": titles}, table(["name", "shows"], titles.items(), left=2))
        return
    if not args.out:
        raise InputError("name a folder for the results with --out DIR, or see the experiments with --list")
    options = given_flags(args, ("calibration", "precision", "seed", "figure_format", "jobs", "ray", "overwrite"))
    try:
        study = run_study(args.names, args.out, progress=True, **options)
    except KeyboardInterrupt:
        raise KeyboardInterrupt("finished tasks are kept; run the same command again to resume") from None
    show(args, study.to_dict(), study)
    tell(f"tables and figures are in {args.out}")
