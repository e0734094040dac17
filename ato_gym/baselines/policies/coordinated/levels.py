"""The rule for an endless instance: a component's level falls when slower ones that it goes with will be short.

For an order that arrives in L periods, it projects each slower group's net stock to then. What that lacks of a
threshold is spread over the group's products, and the order leaves out what those products would have used.
With one product this is the optimal policy (Rosling, 1989).
"""

from typing import NamedTuple

import numpy as np

from ato_gym.baselines.lead_time_program import LeadTimeProgram
from ato_gym.baselines.policies.lead_time_demand import LeadTimeDemand, usable
from ato_gym.model.formulas import RARE
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Array, Decision, State

UNLIMITED = 1e30  # the net stock of a group that has not been ordered yet


class Settings(NamedTuple):
    """By stage and group. Stocks are in standard deviations of the use until the arrival."""

    safety: Array  # (K, G) the safety stock while nothing is short
    threshold: Array  # (K, G) the projected stock below which a slower group is expected to hold products up
    response: Array  # (K, G) the fall in the level, for each unit that products held up would use
    softness: Array  # (K, 1) of the thresholds
    share: Array  # (G, J) of a group's shortage that falls on each product


class Stage(NamedTuple):
    """How the `level` of one stage came about, in N systems. Its derivatives need the rest."""

    level: Array  # (N, ordered)
    ordered: AnyArray  # the groups that are ordered in this stage
    slower: AnyArray  # the groups of earlier stages
    short: Array  # (N, slower) a soft max(threshold - stock, 0)
    root: Array  # (N, slower) the square root in it
    held_up: Array  # (N, J)
    unused: Array  # (N, ordered)


def stage_levels(program: LeadTimeProgram, settings: Settings, k: int, net: Array) -> Stage:
    """Stage k's levels for the (N, G) projected `net` stock. Both are net of the mean use until the arrival."""
    spread = program.spread[k]
    ordered, slower = np.flatnonzero(program.holding[k]), np.flatnonzero(program.holding[:k].any(axis=0))
    lack = (settings.threshold[k] * spread)[slower] - net[:, slower]
    root = np.sqrt(lack**2 + (settings.softness[k] * spread[slower]) ** 2)
    short = (lack + root) / 2
    held_up = np.sqrt(short**2 @ settings.share[slower] ** 2)  # between the largest shortage and their sum
    unused = held_up @ program.bom[ordered].T
    level = (settings.safety[k] * spread)[ordered] - settings.response[k, ordered] * unused
    return Stage(np.minimum(level, net[:, ordered]), ordered, slower, short, root, held_up, unused)


def ample_stock(instance: Instance) -> Array:
    """(I,) levels for the components that the program leaves out, since they cost nothing to hold or have no use."""
    return LeadTimeDemand(instance, instance.lower).newsvendor_level(RARE)[0]


class CoordinatedLevels:
    def __init__(self, instance: Instance, settings: Settings) -> None:
        self.instance, self.settings = instance, settings
        self.program = LeadTimeProgram(instance)
        self._ample = ample_stock(instance)

    def decide(self, state: State) -> Decision:
        instance, program = self.instance, self.program
        owed, use = np.atleast_2d(state.backlog) @ instance.bom.T, instance.bom @ program.mean
        levels, position = owed + self._ample, np.atleast_2d(state.position)
        supply, later = position - owed, instance.longest_lead_time
        for k, lead_time in enumerate(program.lead_time):
            if state.pipeline is not None:  # Leave out what arrives after this stage's order.
                supply, later = supply - state.pipeline[..., lead_time + 1 : later, :].sum(axis=-2), lead_time + 1
            needed, net = use * (lead_time + 1), np.full((len(owed), len(program.bom)), UNLIMITED)
            earlier, now = program.stage < k, program.stage == k
            projected = (supply - needed)[:, program.components[earlier]] / program.scale[earlier]
            np.minimum.at(net.T, program.group[earlier], projected.T)
            stage, parts = stage_levels(program, self.settings, k, net), program.components[now]
            net[:, stage.ordered] = stage.level
            levels[:, parts] = owed[:, parts] + needed[parts] + net[:, program.group[now]] * program.scale[now]
        levels = np.maximum(usable(instance, levels), position)
        return Decision(levels.reshape(state.inventory.shape), program.mean + 0 * state.backlog)
