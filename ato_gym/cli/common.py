"""What the commands share."""

import argparse
import sys
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

from ato_gym._utils.files import to_json

AGENTS_HELP = "a learner that `ato-gym methods` lists, such as ppo"
POLICY_HELP = "a policy or learner that `ato-gym methods` lists, a trained agent's folder, or a file of SDDP cuts"


class _Store(argparse.Action):
    """Refuses a second file or name for a flag, since what the first one holds would be left out in silence.

    A later number, choice or place to write overrides an earlier one, as on any command line.
    """

    def __call__(self, parser: Any, namespace: argparse.Namespace, value: Any, flag: str | None = None) -> None:
        first = vars(namespace).setdefault("first_values", {}).setdefault(self.dest, value)
        if first != value and not (self.choices or isinstance(value, int | float) or self.dest == "out"):
            parser.error(f"{flag} takes one value, and was given both {first!r} and {value!r}")
        setattr(namespace, self.dest, value)


class Parser(argparse.ArgumentParser):
    """Keeps the layout of examples, and reports a mistake in one line."""

    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options)
        self.register("action", None, _Store)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"ato-gym: error: {message}; see `{self.prog} --help`\n")


def command(
    commands: Any, name: str, summary: str, examples: list[str], run: Callable[[argparse.Namespace], None]
) -> argparse.ArgumentParser:
    """Add a command that has --json."""
    epilog = "examples:\n" + "\n".join(f"  ato-gym {name} {example}".rstrip() for example in examples)
    parser = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".", epilog=epilog)
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of tables")
    parser.set_defaults(run=run)
    return parser


def add_instance(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("instance", metavar="INSTANCE", help="a built-in name (see `ato-gym instances`) or a file")


def add_allocation(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--allocation",
        choices=("rule", "agent"),
        default="rule",
        help="who gives out scarce parts: the instance's rule (default), or the policy",
    )


def add_overwrite(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace results that are already there")


def add_runner(parser: Any) -> None:
    parser.add_argument("--jobs", type=int, metavar="N", help="local processes (default: one per core)")
    parser.add_argument("--ray", metavar="ADDRESS", help="run on this Ray cluster; 'local' starts one on this machine")


def given_flags(args: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """The values of those flags that were passed, so that the library's defaults hold for the others."""
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def show(args: argparse.Namespace, data: dict[str, Any], text: object) -> None:
    """Print a command's result in the form that was asked for."""
    print(to_json(data) if args.json else f"{text}\n", end="")


def tell(message: str) -> None:
    """A line of progress, which stays out of the result."""
    print(message, file=sys.stderr)


def add_training(parser: Any) -> None:
    parser.add_argument(
        "--steps", type=count, metavar="N", help="environment steps to train for (default: the agent's)"
    )
    parser.add_argument("--settings", metavar="FILE", help="a TOML or JSON file that overrides the agent's settings")


def count(text: str) -> int:
    """A whole number, which may be written as 2e6."""
    try:
        if float(text).is_integer():
            return int(float(text))
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
