"""Results as files: JSON, CSV and one HTML page that needs nothing else."""

import base64
import io
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ato_gym import __version__
from ato_gym._utils.files import PathLike, claim, to_json, write_file
from ato_gym._utils.text import to_csv
from ato_gym.evaluation import display
from ato_gym.model.instance import Instance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("report.json", "report.csv", "report.html")
TABLES = ("episodes.csv", "trajectories.csv")
_IN_EVERY_ROW = ("format", "instance", "episodes", "seed", "upper_bound", "bound_kind", "bound_allocation")


@dataclass(frozen=True)
class Page:
    kind: str
    system: Instance
    about: str
    lines: list[str]
    cells: list[list[str]]
    rows: Sequence[Any]
    sections: Callable[[], list[Any]]  # draws the charts


def save_files(
    folder: PathLike, overwrite: bool, data: dict[str, Any], page: Page, tables: Mapping[str, str] | None = None
) -> None:
    paths = {name: Path(folder) / name for name in (*FILES, *TABLES)}
    claim(paths.values(), overwrite)
    shared = {key: data[key] for key in _IN_EVERY_ROW if key in data}
    rows = [
        {key: value for key, value in row.items() if not isinstance(value, dict)}
        | {"missed_targets": "; ".join(row["missed_targets"]), **row["parts"], **shared}
        for row in data["policies"]
    ]
    numbers = {FILES[0]: to_json(data), FILES[1]: to_csv(rows), **(tables or {})}
    for path in paths.values():  # However this ends, no file of an earlier report stays beside one of this.
        path.resolve().unlink(missing_ok=True)
    # The numbers go first, so that they are safe whatever a policy does with the page's unusual states.
    for name, content in numbers.items():
        write_file(paths[name], content)
    write_file(paths[FILES[2]], _html(page, data))


def _html(page: Page, data: dict[str, Any]) -> str:
    import jinja2
    import matplotlib

    from ato_gym.evaluation.drawing import STYLE

    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser draws the text with its own fonts.
        sections = [(title, caption, figure and _as_url(figure)) for title, caption, figure in page.sections()]
    template = (Path(__file__).parent / "report.html.jinja").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    environment.filters["intervals"] = partial(re.sub, r"(?<=\d) \+- (?=\d)", " ± ")  # and not within a name
    html = environment.from_string(template)
    service = {"service": display.service(page.system, page.rows), "all": display.every_product(page.system, page.rows)}
    return html.render(page=page, data=data, sections=sections, rates=service, version=__version__)


def _as_url(figure: "Figure") -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
