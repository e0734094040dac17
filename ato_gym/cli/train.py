"""`ato-gym train`."""

import argparse
import os
import shlex
import signal
import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ato_gym.cli.common import AGENTS_HELP, add_instance, add_overwrite, add_training, command, show

if TYPE_CHECKING:
    from ato_gym.baselines.declaration import Method
    from ato_gym.model.instance import Instance

_NOT_SAVED = "nothing was saved: give the learner a parameter `out`, the folder to save in"
_ENVIRONMENT = ("market", "actions", "max_order", "allocation", "observation")
_OPTIONS = ("steps", "seed", "settings", "resume", "overwrite", "tensorboard", *_ENVIRONMENT)


def add(commands: Any) -> None:
    examples = [
        "paper --agent ppo --out runs/ppo",
        "mine.toml --agent hdpo --out runs/mine --steps 2e6 --tensorboard runs/logs",
        "paper --agent ppo --out runs/ppo --resume",
        "markets --market hidden --out runs/hidden",
        "lost-sales --agent dqn --out runs/dqn",
        "rationing --allocation agent --out runs/rationing",
        "workshop --from generalist --out runs/tuned",
    ]
    parser = command(commands, "train", "train an agent and save it; Ctrl-C keeps what was learned", examples, run)
    add_instance(parser)
    start = parser.add_mutually_exclusive_group()
    start.add_argument("--agent", metavar="KIND", help=f"{AGENTS_HELP}; default ppo")
    start.add_argument("--from", dest="start", choices=["generalist"], help="tune the shipped agent for any system")
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for the agent and its checkpoint")
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="default 0")
    parser.add_argument("--market", metavar="M", help="with [vary]: shown (default), or hidden and to be learned")
    parser.add_argument("--actions", metavar="A", help="continuous (default), or discrete (whole units; dqn's default)")
    parser.add_argument("--max-order", type=int, metavar="N", help="the largest discrete order (default: derived)")
    parser.add_argument("--allocation", metavar="A", help="who gives out scarce parts: rule (default), or agent")
    parser.add_argument(
        "--observation", metavar="O", help="state, graph (hdpo's usual choice) or items (ppo's, from 10 parts on)"
    )
    add_training(parser)
    parser.add_argument("--tensorboard", metavar="DIR", help="write TensorBoard logs there")
    parser.add_argument("--resume", action="store_true", help="go on from DIR's checkpoint, with its seed and settings")
    add_overwrite(parser)


def run(args: argparse.Namespace) -> None:
    from ato_gym.agents import TrainedAgent
    from ato_gym.agents.training import train_with
    from ato_gym.instances.loading import load_instance

    instance, learner = load_instance(args.instance), _learner(args)
    options = {name: vars(args)[name] for name in _OPTIONS}
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)  # A job scheduler's stop is a Ctrl-C.
    began = time.perf_counter()
    try:
        agent = train_with(learner, instance, args.out, progress=True, **options)
    finally:
        signal.signal(signal.SIGTERM, handler)
    data = {"instance": instance.name, "agent": learner.name, "out": args.out, "seed": args.seed}
    folder = os.path.join(os.curdir, args.out)  # A bare "ppo" would name the kind of agent, not the folder.
    compare = f"compare it: ato-gym benchmark {shlex.quote(args.instance)} --policy {shlex.quote(folder)}"
    if isinstance(agent, TrainedAgent):
        data |= {"seed": agent.seed, "steps": agent.steps, "seconds": agent.seconds} | agent.curve[-1]
        flags = " --market hidden" * (agent.env_arguments.get("market") == "hidden")
        flags += " --allocation agent" * ("allocation" in agent.env_arguments)
        done = f"for {agent.steps:,} steps in {agent.seconds:.0f} s and saved it in {args.out}"
        advice = compare + flags
    else:
        data |= {"steps": args.steps, "seconds": time.perf_counter() - began} | _validated(agent, instance, args.market)
        done = f"in {data['seconds']:.0f} s"
        advice = f"it was given {args.out} to save in" if learner.takes("out") else _NOT_SAVED
        advice = compare if args.start else advice
        data["out"] = args.out if learner.takes("out") else None
    profit = f"profit{' per period' * instance.endless} on validation episodes: {data['profit']:,.2f}"
    show(args, data, f"trained {learner.name} {done}\n{profit} +- {data['ci95']:,.2f}\n{advice}")


def _learner(args: argparse.Namespace) -> "Method":
    from ato_gym.baselines.methods import BUILT_IN
    from ato_gym.baselines.registry import find

    if args.start:
        return replace(BUILT_IN[args.start], builder="ato_gym.agents.generalist:tune")
    return find("learner", args.agent or "ppo")


def _validated(agent: Any, instance: "Instance", market: str | None) -> dict[str, float]:
    from ato_gym.adapters.policies import as_policy
    from ato_gym.simulation.evaluator import validation_evaluator

    evaluator = validation_evaluator(instance, market or "shown")
    outcome = evaluator.play(as_policy(agent, instance, evaluator.market))
    return {"profit": float(outcome.scores.mean()), "ci95": outcome.ci95}
