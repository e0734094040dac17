"""A period's noise as a binary scenario tree. Each node splits one entry of the shock at its conditional mean."""

from typing import NamedTuple

import numpy as np

from ato_gym.baselines.solvers.planning.dual_program import DualProgram
from ato_gym.model.types import Array
from ato_gym.simulation.scenarios import deviations, scenarios

MOST_DEPTH = 12
_POINTS = 2**MOST_DEPTH


class BinaryScenarioTree(NamedTuple):
    """Node 1 is the root; node n leads to 2 n + 1 above the mean, and to 2 n below it."""

    chance: Array  # (nodes,) of the upper branch; 0 at a leaf
    gap: Array  # (nodes, 1 + J) mean shock of the upper branch, less that of the lower
    variance: Array  # (nodes, I + J) left after the split, in the use of each component and product


def scenario_tree(program: DualProgram, t: int, replicate: int) -> BinaryScenarioTree:
    """Each node splits the entry of the shock whose variance would cost most."""
    instance = program.instance
    usual, weight = instance.riskless_demand[t], np.abs(instance.allocation_weight[t])
    shocks, chances = scenarios(instance, t, _POINTS, replicate)
    uses = deviations(shocks, usual) @ program.uses.T / program.unit
    shocks = np.hstack([shocks[:, :1], shocks[:, 1:] / program.unit])
    importance = np.append(weight @ usual / program.unit, weight) ** 2
    entries = shocks.shape[1]
    depth = min(2 + 3 * int(np.count_nonzero(np.ptp(shocks, axis=0))), MOST_DEPTH)

    values = np.hstack([shocks, uses])
    moments = chances[:, None] * np.hstack([np.ones((len(values), 1)), values, values**2])
    total = np.zeros(2 ** (depth + 1))
    mean, variance = np.zeros((2, len(total), values.shape[1]))
    node = np.ones(len(shocks), int)  # of each scenario
    for level in range(depth + 1):
        first = 2**level
        nodes = slice(first, 2 * first)
        sums = np.column_stack([np.bincount(node - first, column, minlength=first) for column in moments.T])
        total[nodes] = sums[:, 0]
        mean[nodes], squares = np.hsplit(sums[:, 1:] / np.maximum(sums[:, :1], 1e-300), 2)
        variance[nodes] = np.maximum(squares - mean[nodes] ** 2, 0)
        split = np.argmax(variance[nodes, :entries] * importance, axis=1)[node - first]
        node = 2 * node + (shocks[np.arange(len(node)), split] > mean[node, split] + 1e-12)

    lower, upper = slice(0, None, 2), slice(1, None, 2)  # the branches of each node
    chance = total[upper] / np.maximum(total[upper] + total[lower], 1e-300)
    left = chance[:, None] * variance[upper] + (1 - chance[:, None]) * variance[lower]
    gap = mean[upper] - mean[lower]
    return BinaryScenarioTree(np.where(chance < 1, chance, 0.0), gap[:, :entries].copy(), left[:, entries:].copy())
