"""A period's noise as a binary scenario tree. Each node splits one entry of the shock at its conditional mean."""

from typing import NamedTuple

import numpy as np

from ato_gym.baselines.solvers.planning.dual_program import DualProgram
from ato_gym.model.types import Array
from ato_gym.simulation.scenarios import deviations, scenarios

_POINTS, MOST_DEPTH = 4096, 12


class BinaryScenarioTree(NamedTuple):
    """Node 1 is the root; node n leads to 2 n + 1 above the mean, and to 2 n below it."""

    chance: Array  # (nodes,) of the upper branch; 0 at a leaf
    gap: Array  # (nodes, 1 + J) mean shock of the upper branch, less that of the lower
    variance: Array  # (nodes, I + J) left after the split, in the use of each component and product


def scenario_tree(network: DualProgram, t: int, replicate: int) -> BinaryScenarioTree:
    instance = network.instance
    shocks, chances = scenarios(instance, t, _POINTS, replicate)
    usual, weight = instance.riskless_demand[t], np.abs(instance.allocation_weight[t])
    uses = deviations(shocks, usual) @ network.uses.T / network.unit
    shocks = shocks / np.r_[1, np.full(len(usual), network.unit)]
    importance, entries = np.r_[weight @ usual / network.unit, weight] ** 2, shocks.shape[1]
    depth = min(2 + 3 * int(np.count_nonzero(np.ptp(shocks, axis=0))), MOST_DEPTH)

    values = np.hstack([shocks, uses])
    moments = chances[:, None] * np.hstack([np.ones((len(values), 1)), values, values**2])
    size, node = 2 ** (depth + 1), np.ones(len(shocks), int)
    total, mean, variance = np.zeros(size), np.zeros((size, values.shape[1])), np.zeros((size, values.shape[1]))
    for level in range(depth + 1):
        cells = slice(2**level, 2 ** (level + 1))
        sums = np.column_stack([np.bincount(node - cells.start, column, cells.start) for column in moments.T])
        total[cells], (mean[cells], squares) = sums[:, 0], np.hsplit(sums[:, 1:] / np.maximum(sums[:, :1], 1e-300), 2)
        variance[cells] = np.maximum(squares - mean[cells] ** 2, 0)
        split = np.argmax(variance[cells, :entries] * importance, axis=1)[node - cells.start]
        node = 2 * node + (shocks[np.arange(len(node)), split] > mean[node, split] + 1e-12)
    chance = total[1::2] / np.maximum(total[1::2] + total[::2], 1e-300)
    left = chance[:, None] * variance[1::2] + (1 - chance[:, None]) * variance[::2]
    gap = mean[1::2] - mean[::2]
    return BinaryScenarioTree(np.where(chance < 1, chance, 0.0), gap[:, :entries].copy(), left[:, entries:].copy())
