"""The package as a user gets it: outside the checkout, started twice, and where nothing can be written."""

import ast
import json
import os
import re
import subprocess
import sys
import sysconfig
import tomllib
from functools import cache
from importlib.metadata import packages_distributions, requires
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
WITHOUT_EXTRAS = """
import sys
from importlib.machinery import PathFinder

class Bare(PathFinder):
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        return None if name in sys.argv[1:] else super().find_spec(name, path, target)

sys.meta_path[sys.meta_path.index(PathFinder)] = Bare

from ato_gym.baselines import DecouplingHeuristic
from ato_gym.cli import main
from ato_gym.evaluation.suite import score_agent

score_agent(lambda instance, seed: DecouplingHeuristic(instance), instances=["paper-hard"], seeds=1, out="mine")
for command in (
    "benchmark paper-hard --episodes 50 --out report",
    "leaderboard --out board --instance paper-hard --agent list-price --jobs 1",
    "benchmark workshop --policy generalist --episodes 4",
):
    assert main(command.split()) == 0, command
assert main("train paper --out ppo".split()) == main("train paper --from generalist --out tuned".split()) == 2
"""
STEP = """
import gymnasium as gym
from ato_gym._kernels.episodes import step
env = gym.make("ATO-v0")
env.reset(seed=0)
env.step(env.action_space.sample())
print(len(step.stats.cache_hits), len(step.stats.cache_misses), step.stats.cache_path)
"""


def run(*command, **options):
    done = subprocess.run([str(part) for part in command], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_every_floor_is_a_version_that_the_oldest_environment_runs():
    required = " ".join(map(" ".join, [PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()]))
    pinned = re.findall(r"^([\w-]+)==([\d.]+)$", (ROOT / "constraints/oldest.txt").read_text(encoding="utf-8"), re.M)
    assert set(re.findall(r"([\w-]+)(?:\[[\w,]+\])?>=([\d.]+)", required)) == set(pinned)


installed = cache(packages_distributions)


def names(requirements):
    return {canonicalize_name(Requirement(text).name) for text in requirements}


def modules(distributions):
    """The top-level modules that these distributions have installed."""
    return {module for module, homes in installed().items() if distributions & set(map(canonicalize_name, homes))}


def with_their_own(requirements):
    """The distributions that installing `requirements` brings."""
    found, waiting = set(), list(map(Requirement, requirements))
    while waiting:
        requirement = waiting.pop()
        found.add(canonicalize_name(requirement.name))
        for other in map(Requirement, requires(requirement.name) or []):
            is_needed = not other.marker or any(other.marker.evaluate({"extra": x}) for x in {"", *requirement.extras})
            if is_needed and canonicalize_name(other.name) not in found:
                waiting.append(other)
    return found


def test_the_package_requires_what_it_imports_and_no_more():
    imported = set()
    for node in (node for path in (ROOT / "ato_gym").rglob("*.py") for node in ast.walk(ast.parse(path.read_bytes()))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            paths = [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]
            imported |= {path.partition(".")[0] for path in paths}
    required = names(PROJECT["dependencies"])
    optional = names(
        text for extra, texts in PROJECT["optional-dependencies"].items() for text in texts if extra != "dev"
    )
    declared = modules(required) | {name.replace("-", "_") for name in optional} | {"ato_gym"}
    assert imported - declared - sys.stdlib_module_names == set()
    # CVXPY calls Clarabel by name.
    assert {name for name in required if not modules({name}) & imported} <= {"clarabel"}


def test_all_but_the_neural_learners_works_without_extras(tmp_path):
    absent = set(installed()) - modules(with_their_own(PROJECT["dependencies"])) - {"ato_gym"}
    assert {"torch", "jax", "openpyxl"} <= absent
    done = subprocess.run([sys.executable, "-c", WITHOUT_EXTRAS, *absent], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "shipped" in done.stdout and '"train" extra' in done.stderr


def test_a_second_start_does_not_compile():
    exec(STEP, {})
    assert run(sys.executable, "-c", STEP).split()[:2] == ["1", "0"]


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_readmes_example_and_the_main_job_run_from_an_installed_copy(source, tmp_path):
    requirement = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)
        requirement = next(tmp_path.glob("*.whl"))
        run(sys.executable, "-m", "twine", "check", "--strict", requirement, *tmp_path.glob("*.tar.gz"))
    run(sys.executable, "-m", "venv", tmp_path / "env")
    python = tmp_path / "env/bin/python"
    run(python, "-m", "pip", "install", "--no-deps", requirement)
    packages = next(tmp_path.glob("env/lib/*/site-packages"))
    assert {path.name.partition("-")[0] for path in packages.iterdir()} & {"agents", "baselines", "tests"} == set()
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))  # Spares installing torch again.
    assert str(packages) in run(python, "-c", "import ato_gym; print(ato_gym.__file__)", cwd=tmp_path)

    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    run(python, "-c", example + "assert report['ppo'].vs_heuristic > report['ppo'].vs_heuristic_ci95", cwd=tmp_path)

    job = ["benchmark", "paper", "--train", "ppo", "--steps", 10_000, "--episodes", 2000, "--json"]
    rows = {row["name"]: row for row in json.loads(run(tmp_path / "env/bin/ato-gym", *job, cwd=tmp_path))["policies"]}
    assert rows["ppo"]["source"] == "just trained"
    assert rows["ppo (shipped)"]["gap"] < rows["heuristic"]["gap"] < 0.045

    # A file where each cache folder should be makes it unwritable, for root too.
    for number, folder in enumerate(list((packages / "ato_gym").rglob("__pycache__"))):
        folder.rename(tmp_path / f"moved-{number}")
        folder.touch()
    blocked = os.environ | {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull}
    assert run(python, "-c", STEP, cwd=tmp_path, env=blocked).split() == ["0", "1", "None"]
