"""What `benchmark` returns."""

from typing import TYPE_CHECKING, Any

from ato_gym._utils.files import PathLike
from ato_gym._utils.text import to_csv
from ato_gym.evaluation import display
from ato_gym.evaluation.display import percent
from ato_gym.evaluation.export import TABLES, Page, save_files
from ato_gym.evaluation.results import FORMAT, Results, Row, bound_entries
from ato_gym.evaluation.tables import episodes_csv, trajectory_rows

if TYPE_CHECKING:
    from pandas import DataFrame

__all__ = ["FORMAT", "Report", "Row", "bound_entries", "percent"]


class Report(Results):
    """`print` it for a table. `report["heuristic"]` is that policy's `Row`."""

    def save(self, folder: PathLike, overwrite: bool = False, trajectories: int = 0) -> None:
        """Write report.json, report.csv, a self-contained report.html, and each episode's profit in episodes.csv.

        trajectories: how many episodes to write to trajectories.csv.
        """

        def sections() -> list[Any]:
            from ato_gym.evaluation.charts import Charts

            return Charts(self).sections()

        about = f"Every policy played the same {self.episodes:,} episodes (seed {self.seed}); ± is a 95% interval."
        page = Page("Benchmark", self.system, about, self.headline()[1:], self.cells(), self.policies, sections)
        tables = {TABLES[0]: episodes_csv(self)}
        if trajectories:
            tables[TABLES[1]] = to_csv(trajectory_rows(self, trajectories))
        save_files(folder, overwrite, self.to_dict(), page, tables)

    def trajectories(self, episodes: int = 1) -> "DataFrame":
        """The first episodes played again, with a row for each policy, episode, period and item."""
        from pandas import DataFrame

        return DataFrame(trajectory_rows(self, episodes))

    def headline(self) -> list[str]:
        """What was run, and the bounds."""
        return display.headline(self)

    def cells(self) -> list[list[str]]:
        """The main table as text, header first."""
        return display.cells(self)

    def __str__(self) -> str:
        return display.as_text(self.headline(), self.cells(), self.system, self.policies)
