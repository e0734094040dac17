"""The policy that SDDP's cuts define, and the file that holds them."""

from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np

from ato_gym._utils.errors import InputError
from ato_gym._utils.files import PathLike, claim, read_arrays, write_arrays
from ato_gym.baselines.bracket import Bound, Bracket
from ato_gym.baselines.policies.heuristic import DecouplingHeuristic
from ato_gym.baselines.solvers.sddp.stage import DecisionStage, Layout
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.instances.states import checked_state
from ato_gym.model.instance import Instance
from ato_gym.model.types import Array, Decision, State

FORMAT = 2
_RECORD = ("stopped", "iterations", "seconds", "trust")


@dataclass(frozen=True, eq=False)
class SddpPolicy:
    """Solves the period's problem under the cuts. `bound` is the upper bound that the same cuts give."""

    instance: Instance
    cuts: tuple[Array, ...]  # per period, on the value of a plan, in the units of `Layout`
    bound: Bound
    stopped: str  # "converged", "allocation", "stalled" or "time limit"
    iterations: int
    seconds: float
    trust: float = 1.0  # below 1, decisions go only this share of the way from the heuristic's to the cuts'
    bracket: Bracket | None = None  # with what it earned in simulation; files of format 1 have none

    @cached_property
    def _heuristic(self) -> DecouplingHeuristic:
        return DecouplingHeuristic(self.instance)

    @cached_property
    def _stages(self) -> list[DecisionStage]:
        layout = Layout(self.instance)
        return [DecisionStage(layout, t, cuts) for t, cuts in enumerate(self.cuts)]

    def decide(self, state: State) -> Decision:
        instance, state = self.instance, checked_state(self.instance, state)
        t, stage = state.period, self._stages[state.period]
        vectors = stage.layout.vector(state)
        chosen = stage.layout.unit * stage.decide(np.atleast_2d(vectors)).decisions.reshape(*vectors.shape[:-1], -1)
        order, demand = np.split(chosen, [len(instance.components)], axis=-1)
        level = state.position + np.clip(order, 0, instance.capacity[t])
        demand = np.clip(demand, instance.lower[t], instance.upper[t])
        if self.trust == 1:
            return Decision(level, demand)
        usual, rest = self._heuristic.decide(state), 1 - self.trust
        return Decision(
            self.trust * level + rest * usual.order_up_to, self.trust * demand + rest * usual.expected_demand
        )

    @property
    def note(self) -> str:
        """What a reader of its results must know."""
        why_open = self.bracket.why_open if self.bracket else "its cuts were saved without a check by simulation"
        damped = f"it goes only {self.trust:.0%} of the way from the heuristic's decisions to those of its cuts"
        return "; ".join(filter(None, [why_open, damped if self.trust < 1 else ""]))

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the cuts to an .npz file."""
        claim([path], overwrite)
        header = {"format": FORMAT, "instance": self.instance.name, "fingerprint": self.instance.fingerprint}
        header |= {"bound": asdict(self.bound), **{key: getattr(self, key) for key in _RECORD}}
        layout = Layout(self.instance)
        header |= {"units": [layout.unit, layout.money], "bracket": self.bracket and self.bracket.to_dict()}
        write_arrays(path, header, {f"cuts_{t}": cuts for t, cuts in enumerate(self.cuts)})

    @classmethod
    def load(cls, path: PathLike, instance: InstanceLike) -> "SddpPolicy":
        """The policy in a file of `save`, which must have been solved for `instance`."""
        instance, (header, arrays) = load_instance(instance), read_arrays(path, FORMAT)
        try:
            if header["fingerprint"] != instance.fingerprint:
                raise InputError(f"the cuts in {path} are for another instance, {header['instance']!r}; solve this one")
            layout = Layout(instance)
            unit, money = header["units"] if header["format"] > 1 else _first_units(instance)
            factors = np.r_[np.ones(layout.plan_size), unit / layout.unit] * (money / layout.money)
            cuts = [arrays[f"cuts_{t}"].astype(float) for t in range(instance.periods)]
            if all(rows.shape[1:] == factors.shape and len(rows) and np.isfinite(rows).all() for rows in cuts):
                bracket = Bracket.from_dict(header["bracket"]) if header.get("bracket") else None
                record = {key: header[key] for key in _RECORD}
                scaled = tuple(rows * factors for rows in cuts)
                return cls(instance, scaled, Bound(**header["bound"]), **record, bracket=bracket)
        except (KeyError, TypeError):
            pass
        raise InputError(f"{path} does not hold SDDP cuts, or is damaged")


def _first_units(instance: Instance) -> tuple[float, float]:
    """The units of quantity and of money in files of format 1, which do not state them."""
    money = np.abs(instance.allocation_weight).mean() + 0.1 * (instance.procurement_cost @ instance.bom).mean()
    money = money or np.abs(instance.price(0, instance.riskless_demand[0])).mean()
    return float(instance.riskless_demand.mean() or instance.upper.mean()) or 1.0, float(money) or 1.0
