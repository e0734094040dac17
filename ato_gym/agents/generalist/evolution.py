"""Evolution strategies (Salimans et al., 2017): the gradient of profit, from mirrored weights on shared luck.

A layer's inputs are far from independent, so its weights are varied and moved in coordinates that whiten them.
"""

import numpy as np

from ato_gym._kernels.simulator import Simulator
from ato_gym.agents.generalist.network import Network, transformed
from ato_gym.baselines.policies.trials import RepeatedEpisodes
from ato_gym.envs.items import ItemView
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray, Array, Decision, State

Moments = dict[str, AnyArray]  # the mean outer product of each layer's inputs

_DAMPING = 0.1  # the mean square below which an input is not magnified further
_ITEMS = 1_200  # in the trials on one side of the mirror
_COUNTED, _FADE = 54, 6  # periods of an endless episode; the ends fade, so that the phase of an order cycle cancels


class _WatchedNetwork:
    """Keeps its latest outlook and decision, and the inputs' moments in the `sampled` ones of its decisions."""

    def __init__(self, network: Network, sampled: range) -> None:
        self._network, self._sampled, self._decisions = network, sampled, 0
        self.samples: list[Moments] = []

    def decide(self, state: State) -> Decision:
        view, seen = self._network.view, dict[str, AnyArray]() if self._decisions in self._sampled else None
        self.outlook = view.outlook(state)
        self.decision = view.act(self.outlook, *self._network.actions(view.features(self.outlook), seen))
        if seen:
            self.samples.append({name: x.T @ x / len(x) for name, x in seen.items()})
        self._decisions += 1
        return self.decision


class Trials:
    """Pairs of episodes of one instance. The two of a pair have the same luck and opposite changes to the weights."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self.view, self.simulator = instance, ItemView(instance), Simulator(instance)
        self.pairs = int(np.clip(_ITEMS // sum(instance.bom.shape), 24, 128))
        self.values = instance.discount ** np.arange(instance.periods)  # of each period's gain
        if instance.endless:
            warm_up, ramp = 3 + 3 * int(self.view.targets.lead_time.max()) // 2, np.arange(1, _COUNTED + 1) / _FADE
            self.values = np.append(np.zeros(warm_up), np.minimum(np.minimum(ramp, ramp[::-1]), 1))
        self.steps = 2 * self.pairs * len(self.values)

    def ascent(self, weights: Array, usual: Moments, spread: float, rng: np.random.Generator) -> tuple[Array, Moments]:
        """A direction in which profit rises, and the moments that this instance gave; `usual` are those so far.

        It is scaled by the spread of the pairs' differences, so every system has the same say, whatever its money.
        """
        whiten = {name: _inverse_root(moments) for name, moments in usual.items()}
        noise = rng.standard_normal((self.pairs, len(weights)), np.float32)
        changes = spread * transformed(noise, whiten)
        mirrored = np.stack([changes, -changes], axis=1).reshape(2 * self.pairs, -1)
        network = Network(self.view, weights.astype(np.float32) + mirrored)
        totals, moments = self._play(network, int(rng.integers(2**62)), hidden=rng.random() < 0.5)
        gain, *controls = totals[:, ::2] - totals[:, 1::2]
        gain -= np.linalg.lstsq(np.transpose(controls), gain, rcond=None)[0] @ controls

        # What the estimate says of inputs that this instance never had is noise, and would harm the others.
        own = {name: whiten[name] @ moments[name] @ whiten[name] for name in usual}
        keep = {name: whiten[name] @ np.linalg.solve(x + 0.3 * np.eye(len(x)), x) for name, x in own.items()}
        return transformed(gain @ noise / (np.linalg.norm(gain) or 1.0), keep), moments

    def _play(self, network: Network, seed: int, hidden: bool) -> tuple[Array, Moments]:
        """(3, N) each episode's gain, then two sums of its luck with mean zero; and the inputs' moments."""
        instance, periods = self.instance, len(self.values)
        costs, totals = instance.parts_cost + instance.assembly_cost, np.zeros((3, 2 * self.pairs))
        player = _WatchedNetwork(network, sampled=range(periods - 1, -1, -(periods // 4 + 1)))
        episodes = RepeatedEpisodes(self.simulator, seed, self.pairs, hidden=hidden, copies=2)
        state = episodes.first_state()
        for value, step in zip(self.values, episodes.run(player, periods), strict=True):
            t, risk = step.state.period - 1, player.outlook.risk
            mean = instance.true_demand(t, player.decision.expected_demand, state.market)
            surprise = step.demand - (mean if state.factor is None else state.factor * mean)

            # A gain is free of the luck in revenue. What the lucky demand costs to make is only noise too.
            totals[0] += value * (step.gain + instance.discount * surprise @ costs[t + 1])
            totals[1] += value * (surprise * risk.T) @ instance.allocation_weight[t]
            totals[2] += value * (surprise * np.sqrt(risk).T) @ instance.allocation_weight[t]
            state = step.state
        samples = player.samples
        return totals, {name: np.mean([sample[name] for sample in samples], axis=0, dtype=float) for name in samples[0]}


def _inverse_root(moments: Array) -> Array:
    values, vectors = np.linalg.eigh(moments)
    return vectors / np.sqrt(values + _DAMPING) @ vectors.T
