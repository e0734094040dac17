"""`backtest`: policies played through the demand of a real sales history."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ato_gym._kernels.sampling import derive_seed
from ato_gym._kernels.simulator import Simulator
from ato_gym._utils.errors import InputError
from ato_gym._utils.files import PathLike
from ato_gym._utils.text import printable
from ato_gym.evaluation import display
from ato_gym.evaluation.export import Page, save_files
from ato_gym.evaluation.history import beyond_reach, checked_history, factors_of, shocks_of
from ato_gym.evaluation.policy_set import Players, PolicySet, blamed_on, quick_baselines
from ato_gym.evaluation.results import FORMAT, service_entries
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.model.instance import Instance
from ato_gym.model.state_fields import PAST_FIELDS
from ato_gym.model.types import AnyArray, Array, Transition
from ato_gym.simulation.episodes import Episodes
from ato_gym.simulation.evaluator import is_told
from ato_gym.simulation.statistics import EpisodeStatistics

_NO_BOUND = "one path has no sampling interval, and the instance's bound does not hold for it"


@dataclass(frozen=True)
class PathRow:
    """One policy on the one path. Stock and backlog left at its end count at cost, as salvage."""

    name: str
    source: str
    profit: float
    vs_heuristic: float | None  # where the heuristic applies
    fill_rate: float
    parts: dict[str, float]
    note: str
    fill_rates: dict[str, float] = field(default_factory=dict)  # by product
    missed_targets: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Backtest:
    """`print` it for a table. `result["heuristic"]` is that policy's row."""

    system: Instance = field(repr=False)
    shocks: Array = field(repr=False)  # (H, 1 + J) eps - 1, then xi or the uniform numbers
    market: str
    missing: int  # figures of the history
    censored: int
    heuristic_profit: float | None
    policies: tuple[PathRow, ...]
    steps: Mapping[str, list[Transition]] = field(repr=False)  # each policy's periods

    def __getitem__(self, name: str) -> PathRow:
        return {row.name: row for row in self.policies}[name]

    def to_dict(self) -> dict[str, Any]:
        """Plain types that JSON can hold, with a benchmark's keys for bounds and intervals left empty."""
        system = self.system
        result = {"format": FORMAT, "instance": system.name, "fingerprint": system.fingerprint}
        result["history"] = {"periods": len(self.shocks), "missing": self.missing, "censored": self.censored}
        result |= {"market": self.market if system.vary else None, "per_period": system.endless}
        result |= {"upper_bound": None, "bound_kind": None, "reason": _NO_BOUND}
        rows = [asdict(row) | {"ci95": None, "gap": None} for row in self.policies]
        return result | {"heuristic_profit": self.heuristic_profit, "policies": rows}

    def headline(self) -> list[str]:
        system, unlikely = self.system, beyond_reach(self.system, self.shocks)
        lacks_past = system.moves and not system.initial_past
        lines = {
            f"{printable(system.name)}: backtest on {len(self.shocks):,} periods of history": True,
            "each period's shock is the real sales less the instance's demand at the real price": True,
            "how demand answers any other price is still the instance's curve, not history": system.priced,
            _NO_BOUND: True,
            "profits are per period, with the change in stock at cost": system.endless,
            "the instance has no initial.past_sales, so forecasts start from its mean demand": lacks_past,
            "the real market is unknown, so policies are shown the file's own": system.vary and self.market == "shown",
            f"figures missing, and taken as typical: {self.missing:,} of {self.shocks[:, 1:].size:,}": self.missing,
            f"figures from out of stock, and taken as at least typical: {self.censored:,}": self.censored,
            f"counts too unlikely for the instance to play, and brought nearer its mean: {unlikely:,}": unlikely,
        }
        return [line for line, applies in lines.items() if applies]

    def cells(self) -> list[list[str]]:
        """The main table as text, header first."""
        form = f"z,.{display.decimals(self.policies)}f"

        def money(value: float | None, sign: str = "") -> str:
            return "-" if value is None else format(value, sign + form)

        rows = [
            [row.name, row.source, money(row.profit), money(row.vs_heuristic, "+"), f"{row.fill_rate:.1%}"]
            for row in self.policies
        ]
        return [["policy", "source", "profit", "vs heuristic", "fill rate"], *rows]

    def __str__(self) -> str:
        return display.as_text(self.headline(), self.cells(), self.system, self.policies)

    def save(self, folder: PathLike, overwrite: bool = False) -> None:
        """Write report.json, report.csv and a self-contained report.html."""

        def sections() -> list[Any]:
            from ato_gym.evaluation.charts import PolicyCharts

            charts = PolicyCharts(self.system, self.policies)
            return [charts.parts(), charts.path("The path", "Every policy meets the same shocks.", self.steps)]

        about = f"Every policy played the same {len(self.shocks):,} periods of history."
        page = Page("Backtest", self.system, about, self.headline()[1:], self.cells(), self.policies, sections)
        save_files(folder, overwrite, self.to_dict(), page)


def path_baselines(instance: Instance, allocation: str = "rule") -> list[str]:
    """The quick baselines that can play a history, whose market nobody can be told."""
    return [name for name in quick_baselines(instance, allocation) if name != "told"]


def backtest(
    instance: InstanceLike,
    price: ArrayLike,
    sales: ArrayLike,
    policies: Players = None,
    *,
    censored: ArrayLike | None = None,
    market: str = "shown",
    allocation: str = "rule",
    seed: int = 0,
    progress: bool = False,
) -> Backtest:
    """Play each policy through the shocks that real sales imply, from the instance's starting state.

    price, sales: (H, J) for the instance's first H periods. NaN in `sales` is a missing figure.
    policies, allocation: as in `benchmark`.
    censored: (H, J) true where the product was out of stock, so that its sales are only a floor on its demand.
    market: with [vary], "shown" gives policies factors of 1, and "hidden" none.

    Where demand moves, the first past is the instance's own, which `fit` takes from the sales before these.
    """
    instance = load_instance(instance)
    price, sales, censored = checked_history(instance, price, sales, censored)
    policies = path_baselines(instance, allocation) if policies is None else policies
    policy_set = PolicySet(instance, policies, seed, market, progress, allocation)
    path = _real_path(instance, price, sales, censored, market, seed)
    heuristic = policy_set.reference("heuristic")
    reference = _measure(instance, list(path.transitions(heuristic)))["profit"] if heuristic else None
    rows, steps = [], {}
    for name, player in policy_set.players.items():
        with blamed_on(name):
            if is_told(player):
                raise InputError("it must be told the market or the level of demand, and a history shows neither")
            steps[name] = list(path.transitions(player))
        entries = _measure(instance, steps[name])
        ahead = None if reference is None else entries["profit"] - reference
        rows.append(PathRow(name, policy_set.source(name), vs_heuristic=ahead, note=policy_set.note(name), **entries))
    assert path.path is not None
    counts = int(np.isnan(sales).sum()), int(censored.sum())
    return Backtest(instance, path.path, market, *counts, reference, tuple(rows), steps)


def _real_path(instance: Instance, price: Array, sales: Array, censored: AnyArray, market: str, seed: int) -> Episodes:
    markets = np.ones((1, 2, len(instance.products))) if instance.vary else None
    path = Episodes(Simulator(instance), derive_seed("benchmark", seed), 1, markets, market == "hidden")
    if not instance.moves:
        return replace(path, path=shocks_of(instance, price, sales, censored))
    factors, given = factors_of(instance, price, sales, censored), path.simulator.start(1)
    start = replace(path.first_state(), **{name: getattr(given, name) for name in PAST_FIELDS})  # not a drawn past
    return replace(path, path=shocks_of(instance, price, sales, censored, factors), start=start, factors=factors)


def _measure(instance: Instance, steps: list[Transition]) -> dict[str, Any]:
    """A row's profit, parts and service."""
    statistics, periods = EpisodeStatistics(instance), len(steps)
    share = 1 / periods if instance.endless else 1.0
    for t, step in enumerate(steps):
        statistics.add(step, share * instance.discount**t)
    statistics.end_episodes()
    left = instance.discount**periods * instance.state_value(steps[-1].state)[0]
    given = instance.state_value(instance.initial_state()) if instance.endless else 0.0
    parts = statistics.parts() | {"salvage": float(share * (left - given))}
    entries = {"profit": sum(parts.values()), "fill_rate": statistics.fill_rate, "parts": parts}
    return entries | service_entries(instance, statistics.fill_rates()[0])
