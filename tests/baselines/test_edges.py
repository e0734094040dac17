"""Small instances at the edges: heuristic <= SDDP's policy <= the exact optimum <= every bound."""

import numpy as np
import pytest

from ato_gym import InstanceError, load_instance
from ato_gym.baselines import DecouplingHeuristic, dual_bound, expected_profit, solve_exact, solve_sddp, upper_bound
from ato_gym.baselines.bounds.no_noise import no_noise_bound
from ato_gym.baselines.solvers.planning import solve_planner
from ato_gym.baselines.solvers.planning.solve import why_no_dual
from support import random_mapping

EDGES = (
    "no holding",
    "no shortage",
    "huge shortage",
    "huge holding",
    "free",
    "wide",
    "equal",
    "calm",
    "lopsided",
    "scale",
)


QUICK = (*range(11), 25, 42)  # The last three need tight tolerances in HiGHS.


def edge_instance(seed):
    """Each edge in turn, with up to two more at random."""
    rng = np.random.default_rng(seed)
    while True:
        edges = {EDGES[seed % len(EDGES)], *rng.choice(EDGES, rng.integers(3))}
        quantity, money = 10.0 ** rng.choice([-3, 0, 5], 2) if "scale" in edges else (1, 1)
        supply = {"lead_times": rng.random() < 0.4, "capacity": rng.random() < 0.3}
        noise, curve = "none" if "calm" in edges else "discrete", "linear" if "wide" in edges else None
        file = random_mapping(rng, noise=noise, curve=curve, quantity=quantity, money=money, **supply)
        try:
            return load_instance(_pushed(rng, file, edges, quantity))
        except InstanceError:  # Some edges do not go together, such as free stock and a rising cost.
            continue


def _pushed(rng, file, edges, quantity):
    costs, demand = {key: np.array(value) for key, value in file["costs"].items()}, file["demand"]
    costs["holding"] *= 0 if "no holding" in edges else 1e4 if "huge holding" in edges else 1
    costs["shortage"] *= "no shortage" not in edges
    costs["shortage"][:, -1] *= 1e6 if "huge shortage" in edges else 1
    costs["procurement"] *= "free" not in edges
    if "wide" in edges:
        demand["upper"] = 1e5 * quantity
    if "equal" in edges:
        demand["upper"] = demand["lower"]
    if "lopsided" in edges:  # Each component is counted in a unit of its own, from milligrams to tonnes.
        units = 10.0 ** rng.integers(-3, 5, len(file["bom"]))
        file["bom"] = (units[:, None] * file["bom"]).tolist()
        costs["procurement"], costs["holding"] = costs["procurement"] / units, costs["holding"] / units
        for table, key in (("initial", "inventory"), ("initial", "pipeline"), ("supply", "capacity")):
            if key in file.get(table, {}):
                file[table][key] = (units * file[table][key]).tolist()
    return file | {"costs": {key: value.tolist() for key, value in costs.items()}}


@pytest.mark.parametrize("seed", [pytest.param(n, marks=() if n in QUICK else pytest.mark.slow) for n in range(120)])
def test_policies_optimum_and_bounds_are_in_order(seed):
    instance = edge_instance(seed)
    optimum, policy = solve_exact(instance).profit, solve_sddp(instance, time_limit=60)
    revenue = sum(np.abs(instance.price(t, q)) @ q for t, q in enumerate(instance.riskless_demand))
    size = max(abs(optimum), 0.1 * revenue)
    rounding, tolerance = 1e-5 * size, 1e-3 * size
    earned, heuristic = expected_profit(instance, policy), expected_profit(instance, DecouplingHeuristic(instance))
    assert policy.stopped in ("converged", "allocation")
    assert heuristic - tolerance - policy.bracket.allocation <= earned <= optimum + rounding
    assert heuristic <= optimum + rounding and policy.bound.value <= optimum + tolerance
    bounds = [policy.bound, no_noise_bound(instance), upper_bound(instance)]
    if not why_no_dual(instance):
        bounds.append(dual_bound(instance, time_limit=0.05))
    assert expected_profit(instance, solve_planner(instance, time_limit=0.05)) <= optimum + rounding
    for bound in bounds:
        assert optimum - rounding <= bound.value + 2 * bound.ci95, bound
