"""The figures of the HTML report."""

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from functools import cache
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ato_gym._kernels.packing import pack_decision
from ato_gym._utils.text import plot_text
from ato_gym.agents.curve import curve_of
from ato_gym.baselines import DecouplingHeuristic
from ato_gym.evaluation.display import decimals, used_parts
from ato_gym.evaluation.drawing import COLOURS, bars, finish_lines
from ato_gym.evaluation.results import Results
from ato_gym.evaluation.tables import replay
from ato_gym.instances.states import checked_state
from ato_gym.model.dynamics import offer
from ato_gym.model.instance import Instance
from ato_gym.model.types import State, Transition
from ato_gym.simulation.evaluator import MonteCarloEvaluator, validation_episodes

_MOST_PRODUCTS, _MOST_LINES, _MOST_PERIODS = 4, 6, 40
Section = tuple[str, str, Figure | None]


class PolicyCharts:
    """The figures that a backtest has too."""

    def __init__(self, instance: Instance, rows: Sequence[Any]) -> None:
        self.instance, self.rows = instance, sorted(rows, key=lambda row: -row.profit)
        self.colour = {row.name: COLOURS[k % len(COLOURS)] for k, row in enumerate(self.rows)}
        ranked = sorted(self.colour, key=lambda name: name != "heuristic")
        # Random actions would set the scale of every line.
        self.shown = [name for name in ranked if name != "random" or len(ranked) < 3][:_MOST_LINES]

    def _line(self, name: str) -> dict[str, Any]:
        """The heuristic is drawn wider, so that it shows under a policy that acts the same."""
        return {"color": self.colour[name], "linewidth": 3 if name == "heuristic" else 1.2}

    def parts(self) -> Section:
        figure, digits = Figure((9, 0.7 + 0.3 * len(self.rows)), layout="constrained"), decimals(self.rows) - 1
        used = used_parts(self.rows)
        for axes, part in zip(figure.subplots(1, len(used), sharey=True, squeeze=False)[0], used, strict=True):
            sign = 1 if part in ("revenue", "salvage") else -1
            values = [sign * row.parts[part] for row in self.rows]
            bars(axes, self.colour, values, [f"{value:z,.{digits}f}" for value in values])
            axes.set(title=f"{'+' if sign > 0 else '-'} {part}", xticks=[])
            axes.spines["bottom"].set_visible(False)
            axes.tick_params(length=0)
        caption = f"Per {'period' if self.instance.endless else 'episode'}, each on its own scale."
        caption += " Salvage is the stock left, less the backlog, at cost." * ("salvage" in used)
        caption += " Ordering is the fixed cost of orders." * ("ordering" in used)
        return "Parts of profit", caption, figure

    def path(self, title: str, caption: str, transitions: Mapping[str, Iterable[Transition]]) -> Section:
        """One episode, from the transitions of each policy by name."""
        instance, figure = self.instance, Figure((9, 4.6), layout="constrained")
        series = {
            "new demand, all products": lambda step: step.demand.sum(),
            "mean price": lambda step: step.price.mean(),
            "components ordered": lambda step: step.order.sum(),
            "components left": lambda step: step.state.inventory.sum(),
            "backlog": lambda step: step.state.backlog.sum(),
            "sales lost": lambda step: (step.demand - step.assembled).sum(),
        }
        del series["components ordered" if instance.priced else "mean price"]
        del series["backlog" if instance.lost_sales else "sales lost"]
        panels = figure.subplots(2, 2, sharex=True).ravel()
        for name in self.shown:
            steps = list(transitions[name])
            periods = [step.state.period - 1 for step in steps]
            for k, (label, read) in enumerate(series.items()):
                panels[k].plot(periods, [read(step) for step in steps], marker=".", **self._line(name))
                panels[k].set(title=label, xlabel="period" if k >= 2 else "")
        finish_lines(figure, panels, self.shown, whole_x=True)
        return title, caption, figure


class Charts(PolicyCharts):
    def __init__(self, report: Results) -> None:
        super().__init__(report.system, report.policies)
        self.report = report
        self.heuristic: Any = None
        if report.heuristic_profit is not None:
            self.heuristic = DecouplingHeuristic(report.system)

    def sections(self) -> list[Section]:
        sections, instance = [self.gaps(), self.parts(), self.learning_curves(), self.episode()], self.instance
        if self.heuristic and instance.priced and not instance.vary:
            sections.append(self.price_response())
        return [section for section in sections if section]

    def gaps(self) -> Section:
        figure, report, lows = Figure((9, 0.9 + 0.3 * len(self.rows)), layout="constrained"), self.report, None
        caption = "Best policy first, with 95% intervals."
        if self.rows[0].regret is not None:
            title, measured = "regret: profit below the told heuristic", [(r.regret, r.regret_ci95) for r in self.rows]
        elif self.rows[0].excess_cost is None and self.rows[0].excess_cost_low is not None:
            title = "excess cost over the best policy known, in %"
            measured = [(100 * row.excess_cost_low, 100 * row.excess_cost_low_ci95) for row in self.rows]
        elif self.rows[0].excess_cost is None:
            title, measured = "profit below the best", [(self.rows[0].profit - r.profit, r.ci95) for r in self.rows]
        else:
            title = f"excess cost: distance to the {(report.tight_bound or report.bound).kind} bound, in %"
            measured = [(100 * row.excess_cost, 100 * row.excess_cost_ci95) for row in self.rows]
            if report.bracket and not report.bracket.closed:
                lows = [100 * row.excess_cost_low for row in self.rows]
                caption += " The gap to the optimum ends in the pale part, between the best policy known and the bound."
        values, errors = np.transpose(np.array(measured, float)).tolist()
        starts = [f"{low:z.2f} to " for low in lows] if lows else [""] * len(values)
        labels = [f"{start}{v:z,.2f} ± {e:,.2f}" for start, v, e in zip(starts, values, errors, strict=True)]
        bars(axes := figure.subplots(), self.colour, values, labels, errors, lows)
        axes.set_xlabel(title)
        return "Gaps", caption + " Hatched bars run off the scale.", figure

    def learning_curves(self) -> Section | None:
        curves = {name: curve for name, player in self.report.players.items() if (curve := curve_of(player))}
        if not curves or not (heuristic := self.heuristic):
            return None
        figure, tight = Figure((9, 3.4), layout="constrained"), self.report.tight_bound
        usual = validation_episodes(self.instance)  # Points of releases up to 0.3.0 do not give theirs.

        @cache
        def base(episodes: int) -> float:
            evaluator = MonteCarloEvaluator(self.instance, episodes, 0, "validate", market=self.report.market)
            return float(evaluator.play(heuristic).scores.mean())

        gains = {name: [at["profit"] - base(at.get("episodes", usual)) for at in curves[name]] for name in curves}
        marks = {"heuristic": 0.0}
        if tight and self.report.heuristic_profit is not None:
            name = "optimum (tight bound)" if self.report.bracket and self.report.bracket.closed else "tight bound"
            marks[name] = tight.value - self.report.heuristic_profit
        whole, close = figure.subplots(1, 2, width_ratios=[2, 3])
        for axes, title in ((whole, "the whole run"), (close, "near the heuristic")):
            for name, curve in curves.items():
                axes.plot([point["steps"] for point in curve], gains[name], marker=".", color=self.colour[name])
            for height, style in zip(marks.values(), ("--", "-"), strict=False):
                axes.axhline(height, color="black", linestyle=style, linewidth=1)
            axes.set(title=title, xlabel="training steps")
            axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        top = max(*marks.values(), *(gain[-1] for gain in gains.values()), 0.005 * abs(self.rows[0].profit), 1e-9)
        close.set_ylim(-1.5 * top, 1.2 * top)
        whole.set_ylabel("profit above the heuristic")
        figure.legend(close.lines, [*map(plot_text, curves), *marks], loc="outside lower center", ncols=6)
        return "Learning curves", "On validation episodes, which no training uses.", figure

    def episode(self) -> Section:
        evaluator, players = replay(self.report), self.report.players
        first = self.report.warm_up
        last = first + _MOST_PERIODS if self.instance.endless else None
        steps = {name: islice(evaluator.transitions(players[name], slice(0, 1)), first, last) for name in self.shown}
        episode = "The first episode after its warm-up" if first else "The first episode"
        return self.path("A sample episode", f"{episode}, with the same luck for every policy.", steps)

    def price_response(self) -> Section:
        instance, t = self.instance, self.instance.periods // 2
        title, players = "How prices answer excess stock", self.report.players
        names = [name for name in self.shown if not getattr(players[name], "has_memory", False)]
        if not names:
            return title, "What these agents charge depends on the episode so far, and not on the stock alone.", None
        excess, products = np.linspace(-0.5, 2, 51), instance.products[:_MOST_PRODUCTS]
        stock = self.heuristic.base_stock[t] + np.outer(excess, instance.bom @ self.heuristic.list_demand[t])
        stock = np.maximum(np.rint(stock) if instance.whole_units else stock, 0)
        state = checked_state(instance, State(t, stock, np.zeros(len(instance.products))))
        figure = Figure((9, 3.1), layout="constrained")
        panels = figure.subplots(1, len(products), squeeze=False)[0]
        for name in names:
            asked = pack_decision(instance, players[name].decide(deepcopy(state)), len(excess))[:, len(instance.bom) :]
            for axes, product, price in zip(
                panels, products, instance.price(t, offer(instance, t, asked)).T, strict=False
            ):
                axes.plot(excess, price, **self._line(name))
                axes.set(title=plot_text(product, 26), xlabel="excess stock")
        panels[0].set_ylabel("price")
        finish_lines(figure, panels, names)
        caption = (
            f"Prices in period {t} with no backlog. Excess stock is what every component has above the heuristic's "
            "base stock, in periods of list demand."
        )
        more = f" The first {len(products)} products are shown." if len(products) < len(instance.products) else ""
        return title, caption + more, figure
