"""Every function and class of a release is still found in the module that had it."""

from importlib import import_module
from importlib.util import find_spec

import pytest
from released.record import recordings

from ato_gym import InputError, load_instance
from ato_gym.baselines import ListPricePolicy

NAMES = {
    f"{release} {module}": names for release, found in recordings("names").items() for module, names in found.items()
}
# Parts of the tuned step, the readers and the import machinery that went with their data structures; see the changelog.
REMOVED = [
    "allocate_each",
    "allocate_whole",
    "store",
    "forward",
    "moved",
    "flat_recipes",
    "indented_recipes",
    "Hints",
    "Stock",
]


@pytest.mark.parametrize("label", NAMES)
def test_a_released_module_keeps_its_names(label):
    if "jax" in label and not find_spec("jax"):
        pytest.skip("needs JAX")
    kept = [name for name in NAMES[label] if label.startswith("0.1.0") or name not in REMOVED]
    assert [name for name in kept if not hasattr(import_module(label.split()[1]), name)] == []


def test_both_judges_score_as_the_benchmark_does():
    from ato_gym.baselines.judge import Judge as SolverJudge
    from ato_gym.evaluation.judge import Judge
    from ato_gym.simulation.arena import Arena

    policy = ListPricePolicy(instance := load_instance("paper"))
    found = Judge(Arena(instance, 200, 3))(policy)
    assert [found["profit"], found["ci95"]] == pytest.approx(recordings("results")["0.2.0"]["paper"][2]["list-price"])
    assert found["vs_heuristic"] < 0
    profit, ci95 = SolverJudge(instance, 4_000, 0, "tune").profit(policy)
    assert abs(profit - found["profit"]) < 2 * (ci95 + found["ci95"])


def test_the_former_check_of_scope_refuses_by_name():
    from ato_gym.baselines.scope import require_convex

    require_convex(load_instance("lead-time"), "mine")
    with pytest.raises(InputError, match=r"mine does not apply to 'lost-sales'.*whole units"):
        require_convex(load_instance("lost-sales"), "mine")


def test_a_former_module_does_not_invent_names():
    with pytest.raises(ImportError):
        from ato_gym.model.loading import no_such_name  # noqa: F401
