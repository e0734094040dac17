"""The picture of a fit: a row per product, with its sales over time and, if the history has prices, against those."""

import io
from typing import Any

import numpy as np

from ato_gym._utils.text import plot_fonts, plot_text
from ato_gym.data.fitting.findings import Findings

_MOST_ROWS = 12
_SOLD, _FIT, _HELD_OUT, _ALLOWED, _SOLD_OUT = "#666666", "#0072B2", "#D55E00", "#009E73", "#CC79A7"


def draw(found: Findings) -> bytes:
    """A PNG of the products with the most revenue."""
    image = io.BytesIO()
    with plot_fonts([found.source, *found.history.products]):
        _figure(found).savefig(image, format="png")
    return image.getvalue()


def _figure(found: Findings) -> Any:
    from matplotlib.figure import Figure

    history, demand = found.history, found.demand
    shown = np.sort(np.argsort(-demand.level * demand.centre)[:_MOST_ROWS])
    figure = Figure(figsize=(11, 1.1 + 2.0 * len(shown)), dpi=100, layout="constrained")
    widths = [2.2, 1] if history.reading.priced else [1]
    rows = figure.subplots(len(shown), len(widths), squeeze=False, width_ratios=widths)
    for j, row in zip(shown, rows, strict=True):
        sold = demand.demand_in(history)[0][:, j]
        top = 1.08 * min(np.nanmax(sold), 2 * np.nanquantile(sold[sold > 0], 0.95))  # Spikes would flatten the rest.
        for axes, panel in zip(row, (_over_time, _by_price), strict=False):
            panel(axes, found, j, top)
            axes.set_ylim(-0.02 * top, top)
            axes.spines[["top", "right"]].set_visible(False)
    for axes, label in zip(rows[-1], ("period", "price"), strict=False):
        axes.set_xlabel(label)
    entries = {
        axes_entry.get_label(): axes_entry for axes in rows.flat for axes_entry in axes.get_legend_handles_labels()[0]
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=len(entries), frameon=False)
    part = f", the {len(shown)} products with most revenue" if len(shown) < len(history.products) else ""
    figure.suptitle(f"Demand fitted to {plot_text(found.source, 60)}{part}")
    return figure


def _over_time(axes: Any, found: Findings, j: int, top: float) -> None:
    history, held_out = found.history, found.held_out.fitted[:, j]
    fitted = np.where(history.seen[:, j], found.drift.factor[:-1, j] * found.demand.predict(history)[:, j], np.nan)
    _points(axes, history.time, history.quantity[:, j], top, history.censored[:, j])
    for values, colour, label in ((fitted, _FIT, "fit"), (held_out, _HELD_OUT, "held-out prediction")):
        time = history.time[-len(values) :]
        gaps = np.flatnonzero(np.diff(time) > 1) + 1
        axes.plot(np.insert(1.0 * time, gaps, np.nan), np.insert(values, gaps, np.nan), colour, lw=1, label=label)
    ticks = np.unique(np.linspace(history.time[0], history.time[-1], 6).round().astype(int))
    axes.set_xticks(ticks, [found.calendar.label(tick) for tick in ticks])
    axes.set_title(plot_text(history.products[j], 60), loc="left", fontsize=11)
    axes.set_ylabel("units")


def _by_price(axes: Any, found: Findings, j: int, top: float) -> None:
    history, demand, limits = found.history, found.demand, found.limits
    others = (history.price - demand.centre) @ np.where(np.arange(len(demand.level)) == j, 0, demand.slope[j])
    adjusted = history.quantity[:, j] / (demand.scale(history.time) * found.drift.factor[:-1, j]) + others
    _points(axes, history.price[:, j], np.maximum(adjusted, 0), top, history.censored[:, j])
    ends = np.array([end[j] for end in history.price_range])
    axes.plot(ends, demand.level[j] - demand.slope[j, j] * (ends - demand.centre[j]), _FIT, lw=2)
    axes.axvspan(limits.lowest_price[j], limits.highest_price[j], color=_ALLOWED, alpha=0.12, label="allowed prices")
    if np.ptp(ends) < 0.02 * ends[1]:  # Else a still price would fill the axis with its rounding errors.
        axes.set_xlim(0.9 * ends[0], 1.1 * ends[1])
    axes.set_title("net of season, drift and other prices", fontsize=9)


def _points(axes: Any, x: Any, y: Any, top: float, sold_out: Any) -> None:
    axes.plot(x[~sold_out], y[~sold_out], ".", color=_SOLD, ms=3.5, alpha=0.7, label="sold")
    if sold_out.any():
        axes.plot(x[sold_out], y[sold_out], "x", color=_SOLD_OUT, ms=4, mew=0.8, label="out of stock")
    if (above := y > top).any():
        axes.plot(x[above], np.full(above.sum(), 0.97 * top), "^", color="black", ms=4, label="off the scale")
