"""Users' names stay text."""

import csv
import io

import pytest
from matplotlib.figure import Figure

from ato_gym.text import plot_text, printable, table, to_csv


def test_control_characters_are_spelled_out():
    assert printable("Größe\n\x1b[2J") == r"Größe\n\x1b[2J"


@pytest.mark.parametrize("name", [r"$\nosuch$", "_spare", "x" * 500])
def test_any_name_is_drawn_in_a_legend(name):
    axes = Figure().subplots()
    axes.plot([0, 1], label=plot_text(name))
    (label,) = axes.legend().get_texts()
    assert 0 < label.get_window_extent().width < axes.figure.bbox.width


def test_a_table_keeps_cells_as_given_and_aligns_them():
    lines = table(["item", "amount"], [["007", "1.50"], ["a\nb", "1e3"]]).splitlines()
    assert [line.split() for line in lines[2:]] == [["007", "1.50"], [r"a\nb", "1e3"]]
    assert len({len(line) for line in lines}) == 1
    assert table(["item"], []).split()[0] == "item"


def test_csv_has_no_formulas_and_keeps_numbers():
    text = to_csv([{"=name": " =1+1", "value": -2.5}, {"=name": "a,b", "note": "@x"}])
    rows = [["'=name", "value", "note"], ["' =1+1", "-2.5", ""], ["a,b", "", "'@x"]]
    assert list(csv.reader(io.StringIO(text))) == rows
