"""The docs and the scripts, run as a reader would.

Python blocks and `$ ato-gym` lines of console blocks are run. Commands that take long stand in sh blocks: the quick
tests parse them, and the slow tests run them, cut short.
"""

import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from ato_gym import load_instance
from ato_gym.cli import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("*/README.md"))]
PAGES = [page for page in PAGES if not page.parent.name.startswith(".")]
SHORTER = {  # flags to add to a command that starts so; a later number wins
    "ato-gym benchmark paper --train": "--steps 4000",
    "ato-gym leaderboard": "--steps 1 --episodes 4000",
    "ato-gym solve": "--time-limit 10",
    "ato-gym speed": "--seconds 0.05",
    "ato-gym study": "--precision 5 --jobs 1",
    "ato-gym train": "--steps 4000",
    "python agents/clean_ppo.py": "--instance paper --steps 1",
    "python agents/generalist.py lost-sales": "--first 1 --effort 0.1",
    "python agents/generalist.py train": "--systems 2",
    "python agents/tune.py": "--trials 2 --steps 4000 --jobs 1",
    "python baselines/bracket_optimum.py": "--time-limit 10",
    "python benchmarks/chains.py": "--seconds 0.05",
    "python benchmarks/paths.py": "--seconds 0.05",
    "python benchmarks/waits.py": "--seconds 0.05 --repeats 2",
}


def name_of(page):
    return str(page.relative_to(ROOT))


def blocks_of(page):
    text = page.read_text(encoding="utf-8").replace("\\\n", " ")
    return re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def long_commands(page):
    return [line for language, block in blocks_of(page) if language == "sh" for line in block.splitlines()]


def cut_short(line):
    flags = [flags for start, flags in SHORTER.items() if line.startswith(start)]
    return shlex.split(line, comments=True) + " ".join(flags).split()


@pytest.fixture
def script(tmp_path, monkeypatch, capsys):
    """Runs a script of the project in an empty folder, and returns what it prints."""

    def run(name, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend((ROOT / name).parent)
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        runpy.run_path(str(ROOT / name), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_pages_code_runs_and_its_links_lead_somewhere(page, ato):
    namespace = {"__name__": "__main__"}
    for language, block in blocks_of(page):
        if language == "python":
            exec(compile(block, str(page), "exec"), namespace)
        elif language == "toml" and "periods" in (content := tomllib.loads(block)):
            load_instance(content)
        for prompt, line in re.findall(r"^(\$ )?ato-gym (.*)", block, re.MULTILINE):
            command, _, target = line.partition(" > ")
            arguments = shlex.split(command, comments=True)
            if prompt and target:
                Path(target.split()[0]).write_text(ato(*arguments), encoding="utf-8")
            elif prompt:
                ato(*arguments)
            elif language == "sh":
                build_parser().parse_args(arguments)
    for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists(), link


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(long_commands, [ROOT / "README.md", *PAGES])), ids=name_of)
def test_a_pages_long_commands_run(page, ato, script):
    ato("fit", "--sample", ".")
    _, _, untitled = Path("simulated-sales.csv").read_text(encoding="utf-8").partition("\n")
    for name in ("sales.csv", "tuna.csv", "gadgets.csv"):  # These and mine.toml stand for the reader's own files.
        Path(name).write_text(untitled, encoding="utf-8")
    Path("mine.toml").write_text(ato("instances", "w-model"), encoding="utf-8")
    for line in long_commands(page):
        match cut_short(line):
            case ["ato-gym", *arguments]:
                assert ato(*arguments)
            case ["python", *arguments]:
                assert script(*arguments) or Path(arguments[arguments.index("--out") + 1]).exists()
            case ["make", target]:  # It would install into the clone, or start these tests again.
                subprocess.run(["make", "--dry-run", target], cwd=ROOT, check=True)
            case other:
                assert other == [".", ".venv/bin/activate"]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("baselines/compare_baselines.py w-model", "mine"),
        ("baselines/bracket_optimum.py fixed-price", "sddp"),
        pytest.param("baselines/tuned_chains.py chain-20", "+0.0", marks=pytest.mark.slow),
        pytest.param("baselines/real_sales.py grocery", "30 x 365", marks=pytest.mark.slow),
        ("agents/train_ppo.py --instance w-model --steps 2000 --out ppo", "saved"),
        ("agents/tune.py w-model --agent hdpo --trials 2 --steps 2000 --jobs 1 --out best.toml", "wrote best.toml"),
        ("agents/sb3_default.py --instance paper-hard --steps 1 --seeds 1", "default-ppo"),
        (
            "agents/tune.py backlog --draw 0 --agent hdpo --trials 2 --steps 2000 --jobs 1 --out best.toml",
            "wrote best.toml",
        ),
    ],
)
def test_scripts_run(line, expected, script):
    assert expected in script(*line.split())


def test_the_table_of_what_works_where_is_the_commands(ato):
    assert (ROOT / "docs/choosing.md").read_text(encoding="utf-8").endswith(ato("methods", "--ticks"))
