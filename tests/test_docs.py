"""The docs and the scripts, run as a reader would.

Python blocks and `$ ato-gym` lines of console blocks are run. Commands that take long stand in sh blocks,
and are only parsed.
"""

import re
import runpy
import shlex
import sys
import tomllib
from pathlib import Path

import pytest

from ato_gym import load_instance
from ato_gym.cli import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("*/README.md"))]
PAGES = [page for page in PAGES if not page.parent.name.startswith(".")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_pages_code_runs_and_its_links_lead_somewhere(page, ato):
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "python":
            exec(compile(block, str(page), "exec"), namespace)
        elif language == "toml" and "periods" in (content := tomllib.loads(block)):
            load_instance(content)
        for prompt, line in re.findall(r"^(\$ )?ato-gym (.*)", block.replace("\\\n", " "), re.MULTILINE):
            command, _, target = line.partition(" > ")
            arguments = shlex.split(command, comments=True)
            if prompt and target:
                Path(target.split()[0]).write_text(ato(*arguments), encoding="utf-8")
            elif prompt:
                ato(*arguments)
            elif language == "sh":
                build_parser().parse_args(arguments)
    for link in re.findall(r"\]\((?!https?:|#)([^)#]+)", text):
        assert (page.parent / link).exists(), link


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
def test_scripts_run(line, expected, tmp_path, monkeypatch, capsys):
    script, *arguments = line.split()
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend((ROOT / script).parent)
    monkeypatch.setattr(sys, "argv", [script, *arguments])
    runpy.run_path(str(ROOT / script), run_name="__main__")
    assert expected in capsys.readouterr().out


def test_the_table_of_what_works_where_is_the_commands(ato):
    assert (ROOT / "docs/choosing.md").read_text(encoding="utf-8").endswith(ato("methods", "--ticks"))
