"""What a release promises, as data. The tests compare today's with the recordings.

A release's signatures, flags and episodes are recorded only where no earlier recording holds them. Its scores replace
those of the release before.

To record a release, once: `PYTHONPATH=ITS_FOLDER python tests/released/record.py [PART ...]`.
"""

import argparse
import dataclasses
import inspect
import json
import re
import sys
from importlib import import_module
from pathlib import Path

import gymnasium as gym
import numpy as np

import ato_gym
from ato_gym import baselines
from ato_gym.cli import build_parser
from ato_gym.simulation.statistics import cost_of_uncertainty

HERE = Path(__file__).parent
REQUIRED = "required"


def recordings(part):
    """By release, what was recorded of it."""
    return {path.parent.name: json.loads(path.read_text("utf-8")) for path in sorted(HERE.glob(f"*.*/{part}.json"))}


def _text(default):
    return REQUIRED if default is inspect.Parameter.empty else re.sub(r" at 0x\w+", "", repr(default))


def parameters(value):
    """The name, kind and default of each; None for what is not called."""
    try:
        found = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return None
    return [[one.name, int(one.kind), _text(one.default)] for one in found if one.name != "self"]


def members(kind):
    """The public methods and attributes that a class has from this package."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("ato_gym")]
    names = {name for base in ours for name in vars(base)}
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    return {name: parameters(getattr(kind, name, None)) for name in sorted(names) if not name.startswith("_")}


def commands():
    """By command, each flag's (or positional argument's) count of values, default and choices."""
    (group,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        name: {
            flag: [
                action.nargs,
                REQUIRED if action.required and action.nargs != "*" else _text(action.default),
                action.choices and list(action.choices),
            ]
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        }
        for name, parser in group.choices.items()
    }


def environments():
    return [name for name, spec in gym.registry.items() if str(spec.entry_point).startswith("ato_gym")]


def digest(values):
    """A weighted sum of an array, or of a dict of them."""
    if isinstance(values, dict):
        values = np.concatenate([np.ravel(values[key]) for key in sorted(values)])
    values = np.ravel(values).astype(float)
    return float(f"{values @ np.random.RandomState(1).uniform(1, 2, len(values)):.12g}")


def play(name, arguments, steps=24):
    """For each step of two seeded copies under random actions, digests of what they return."""
    envs, generator = gym.make_vec(name, 2, **arguments), np.random.RandomState(0)
    space, rows = envs.action_space, []
    envs.reset(seed=7)
    for _ in range(steps):
        share = generator.uniform(size=space.shape) ** 2  # Small orders make parts run short.
        action = (share * space.nvec).astype(int) if hasattr(space, "nvec") else np.float32(2 * share - 1)
        observation, reward, terminated, truncated, info = envs.step(action)
        shown = [info.get(key, 0) for key in ("price", "order", "demand", "assembled")]
        rows.append([digest(values) for values in (observation, reward, terminated + 2 * truncated, *shown)])
    return rows


def draws(arguments, resets=5):
    """The systems that one seed of `Random-v0` leads to, each with a digest of its first demand."""
    env, rows = gym.make("ato_gym/Random-v0", **arguments), []
    for seed in [7] + [None] * (resets - 1):
        system = env.reset(seed=seed)[1]["system"]
        rows.append([system, digest(env.step(np.zeros(env.action_space.shape, np.float32))[4]["demand"])])
    return rows


def score(instance, policies, episodes, **options):
    """By policy, its profit, the half width of its interval and its cost of uncertainty."""
    loose = baselines.Bound(1e9, 0.0, True, "dp")  # Giving one spares the time of solving for it.
    report = ato_gym.benchmark(instance, policies, episodes, seed=3, tight_bound=loose, **options)
    return {row.name: [row.profit, row.ci95, cost_of_uncertainty(row.parts)] for row in report.policies}


def _module(path, root):
    return ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")


def _public_names(root):
    """Those in an `__all__`, and those that the docs and scripts use."""
    names = set()
    for path in (root / "ato_gym").rglob("*.py"):
        if "__all__ = " in path.read_text("utf-8"):
            module = _module(path, root)
            names |= {(module, name) for name in import_module(module).__all__}
    for path in [*root.glob("*.md"), *(p for top in ("docs", "agents", "baselines") for p in (root / top).rglob("*"))]:
        text = path.read_text("utf-8") if path.suffix in (".md", ".py") else ""
        for module, imported in re.findall(r"from (ato_gym[\w.]*) import (\([^)]*\)|[\w, ]+)", text):
            names |= {(module, name) for name in re.findall(r"\w+", imported)}
        names |= set(re.findall(r"(?<![\w/])(ato_gym(?:\.\w+)*)[.:](\w+)\b(?!-)", text))
    return sorted((module, name) for module, name in names if hasattr(import_module(module), name))


def _signatures():
    found = {}
    for module, name in _public_names(Path(ato_gym.__file__).parents[1]):
        value = getattr(import_module(module), name)
        if not inspect.ismodule(value):
            found[f"{module}:{name}"] = [parameters(value), members(value) if inspect.isclass(value) else {}]
    return found


def _tied(seed, counts, unmet):
    """A system in which every product is worth the same, so that many allocations are best."""
    bom = np.random.RandomState(seed).binomial(1, 0.5, (4, 6))
    bom[0] = 1
    noise = {"counts": {"distribution": "poisson"}} if counts else {"additive": {"distribution": "normal", "std": 1}}
    return {
        "periods": 6,
        "components": list("abcd"),
        "products": list("uvwxyz"),
        "bom": (bom * [[1], [1], [2], [1]]).tolist(),
        "costs": {"procurement": 0, "assembly": 1, "holding": [1, 0, 0, 0], "shortage": 5},
        "demand": {"model": "fixed", "mean": 4, "price": 10, "unmet": unmet, **noise},
    }


def _instances():
    """By id, its instance. `Random-v0` has none of its own."""
    return {name: gym.make(name).unwrapped.instance for name in environments() if name != "ato_gym/Random-v0"}


def _episodes():
    cases = {name: [name, {}] for name in environments()}
    for name, instance in _instances().items():
        if sum(instance.bom.shape) > 60:  # The smaller chains stand for the larger ones.
            continue
        cases[f"{name} shaped"] = [name, {"reward": "shaped"}]
        if instance.whole_units:
            cases[f"{name} discrete"] = [name, {"actions": "discrete"}]
        if instance.vary:
            cases[f"{name} hidden"] = [name, {"market": "hidden"}]
    # No priced chain: its allocations tie, and by item the processor's last digit picks one.
    for name in ("paper", "workshop", "markets", "late-supply", "chain-7:hard=true", "long-lead"):
        cases[f"{name} by item"] = ["ATO-v0", {"instance": name, "observation": "items"}]
    for name in ("classic-m", "rationing"):
        cases[f"{name} allocating"] = ["ATO-v0", {"instance": name, "allocation": "agent"}]
    cases["a list"] = ["ATO-v0", {"instance": ["w-model", "workshop"], "observation": "items"}]
    for seed, counts, unmet in [(k, c, u) for k in (0, 1) for c in (True, False) for u in ("lost", "backlog")]:
        label = f"ties {seed} {'whole' if counts else 'continuous'} {unmet}"
        cases[label] = ["ATO-v0", {"instance": _tied(seed, counts, unmet)}]
    return {label: [*case, play(*case)] for label, case in cases.items()}


def _draws():
    cases = {"train": {}, "test": {"split": "test"}, "one system": {"systems": 1}, "three systems": {"systems": 3}}
    return {label: [arguments, draws(arguments)] for label, arguments in cases.items()}


def _random(components, products, lead, **demand):
    """Four periods. Every product takes the first part, its share of the others, and one at random."""
    generator, bom = np.random.RandomState(0), np.zeros((components, products), int)
    bom[0] = bom[np.arange(components), np.arange(components) % products] = 1
    bom[generator.randint(components, size=products), np.arange(products)] = 1
    return {
        "periods": 4,
        "components": [f"c{i}" for i in range(components)],
        "products": [f"p{j}" for j in range(products)],
        "bom": bom.tolist(),
        "costs": {"procurement": 2, "assembly": 1, "holding": 0.2, "shortage": 6},
        "demand": demand,
        "supply": {"lead_time": (np.arange(components) % (lead + 1)).tolist()},
    }


_PRICED = {"model": "linear", "intercept": 30, "slope": 1, "lower": 4, "upper": 16}
_PRICED |= {"additive": {"distribution": "normal", "std": 1.2}}
_LOST = {"model": "fixed", "mean": 4, "price": 20, "unmet": "lost", "counts": {"distribution": "poisson"}}
_SMALL, _MEDIUM, _MEDIUM_LOST = _random(2, 1, 1, **_PRICED), _random(45, 20, 0, **_PRICED), _random(45, 20, 1, **_LOST)
SCORED = {  # The instance, its policies, the episodes that a test plays, and other arguments of `benchmark`.
    "paper": ("paper", ["heuristic", "list-price", "no-safety-stock", "relaxation", "random"], 1_000, {}),
    "m-model": ("m-model", ["heuristic"], 1_000, {}),
    "lead-time": ("lead-time", ["heuristic", "coordinated"], 2_000, {}),
    "markets": ("markets", ["trusting", "estimating", "told"], 1_000, {"market": "hidden"}),
    "a small plan": (_SMALL, ["planner"], 2_000, {}),
    "65 items": (_MEDIUM, ["heuristic"], 200, {}),
    "65 items with lost sales": (_MEDIUM_LOST, ["heuristic"], 400, {}),
    "lost-sales": ("lost-sales", ["heuristic", "base-stock", "capped-base-stock", "dp"], 1_500, {}),
    "fixed-cost": ("fixed-cost", ["heuristic", "s-S"], 50, {}),
    "w-lost-sales": ("w-lost-sales", ["heuristic"], 2_000, {}),
    "classic-w": ("classic-w", ["service-level", "base-stock", "coordinated"], 1_500, {}),
}
BOUNDS = {  # By the label of its scores. The time limits are never reached.
    "a small plan": lambda: baselines.dual_bound(_SMALL, time_limit=900),
    "65 items with lost sales": lambda: baselines.decomposition_bound(_MEDIUM_LOST),
    "classic-w": lambda: baselines.stochastic_program_bound("classic-w"),
}


def _scores():
    """A finite instance is played on a test's own episodes. An endless one's long run is measured far more closely."""
    found = {}
    for label, (instance, policies, episodes, options) in SCORED.items():
        times = 20 if ato_gym.load_instance(instance).endless else 1
        found[label] = score(instance, policies, times * episodes, **options)
    return found


def _bounds():
    return {label: solve().value for label, solve in BOUNDS.items()}


def _fingerprints():
    return {name: instance.fingerprint for name, instance in _instances().items()}


if __name__ == "__main__":
    parts = {"signatures": _signatures, "commands": commands, "fingerprints": _fingerprints, "episodes": _episodes}
    parts |= {"draws": _draws, "scores": _scores, "bounds": _bounds}
    (folder := HERE / ato_gym.__version__).mkdir(exist_ok=True)
    for part in sys.argv[1:] or parts:
        found = json.loads(json.dumps(parts[part]()))
        held = [item for earlier in recordings(part).values() for item in earlier.items()]
        new = [item for item in found.items() if item not in held or part in ("scores", "bounds")]
        lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in new]
        with open(folder / f"{part}.json", "x", encoding="utf-8") as file:
            file.write("{\n" + ",\n".join(lines) + "\n}\n")
