"""Stock, backlog and prices over an episode, as text or as a picture."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ato_gym.errors import one_of
from ato_gym.model.instance import Instance
from ato_gym.model.types import State
from ato_gym.text import plot_text, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RENDER_METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 4}
_MOST_IN_LEGEND = 12


class Viewer:
    """Remembers one episode. Without a screen, the "human" mode prints the text."""

    def __init__(self, instance: Instance, mode: str) -> None:
        self.instance, self.mode = instance, one_of("render_mode", mode, RENDER_METADATA["render_modes"])
        self._states: list[State] = []
        self._prices: list[Any] = []
        self._profits: list[float] = []
        self._window: Figure | None = None

    def begin(self, state: State) -> None:
        self._states, self._prices, self._profits = [state], [], []
        if self.mode == "human":
            self.render()

    def add(self, state: State, info: dict[str, Any]) -> None:
        self._states.append(state)
        self._prices.append(info["price"].copy())
        self._profits.append(info["profit"])
        if self.mode == "human":
            self.render()

    def render(self) -> Any:
        if self.mode == "ansi":
            return self._text()
        if self.mode == "human":
            return self._show()
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        canvas = FigureCanvasAgg(Figure(figsize=(6.4, 6.4), dpi=100, layout="constrained"))
        self._draw(canvas.figure)
        canvas.draw()
        return np.array(canvas.buffer_rgba())[..., :3].copy()

    def _text(self) -> str:
        instance = self.instance
        groups = ("stock", instance.components), ("backlog", instance.products), ("price", instance.products)
        header = ["period", *(f"{kind} {name}" for kind, names in groups for name in names), "profit"]
        rows = []
        for k, state in enumerate(self._states):
            played = [*self._prices[k], self._profits[k]] if k < len(self._prices) else []
            cells = [f"{value:.2f}" for value in (*state.inventory, *state.backlog, *played)]
            rows.append([str(state.period), *cells, *[""] * (len(header) - 1 - len(cells))])
        return table(header, rows) + "\n"

    def _draw(self, figure: "Figure") -> None:
        instance, periods = self.instance, [state.period for state in self._states]
        panels = (
            ("stock", instance.components, [state.inventory for state in self._states]),
            ("backlog", instance.products, [state.backlog for state in self._states]),
            ("price", instance.products, self._prices),
        )
        for axes, (label, names, rows) in zip(figure.subplots(3, sharex=True), panels, strict=True):
            lines = axes.plot(periods[: len(rows)], np.reshape(rows, (-1, len(names))), marker="o", markersize=3)
            axes.set(ylabel=label, xlim=(-0.3, instance.periods + 0.3))
            axes.xaxis.get_major_locator().set_params(integer=True)
            if lines and len(names) <= _MOST_IN_LEGEND:
                labels = [plot_text(name, 18) for name in names]
                axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=7)
        axes.set_xlabel("period")
        figure.suptitle(f"{plot_text(instance.name)}: profit so far {sum(self._profits):,.0f}")

    def _show(self) -> None:
        from matplotlib import pyplot

        if self._window is None:
            self._window = pyplot.figure("ato-gym", figsize=(6.4, 6.4), layout="constrained")
        if self._window.canvas.required_interactive_framework is None:
            print(self._text())
            return
        self._window.clear()
        self._draw(self._window)
        pyplot.pause(1 / RENDER_METADATA["render_fps"])

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_window": None}
