"""A bill of materials of several levels, exploded down to the parts that are bought."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

import pandas as pd

from ato_gym._utils.errors import InputError
from ato_gym.data.readers.headings import key_of
from ato_gym.data.readers.qualifiers import check_repeats
from ato_gym.data.readers.table import Table

Recipes = dict[str, dict[str, float]]  # assembly -> how many of each part one takes
QUANTITIES = ("per-parent", "per-batch", "total")


def read_recipes(table: Table, rows: pd.DataFrame) -> Recipes:
    """From rows that each have a product, a component and a quantity, and perhaps a level."""
    if "level" in table or (rows["component"] == "").any():
        rows = _with_parents(table, rows)
        rows = rows.assign(quantity=_per_parent(table, rows))[rows["parent"] != ""]
    else:
        rows = rows.assign(parent=rows["product"], above=0)
        is_own = (rows["component"] == rows["product"]) & rows["product"].duplicated(keep=False)
        remedy = "if so, leave its component empty, and if it is a part, give that another name"
        table.refuse(is_own & (rows["quantity"] != 1), "quantity", f"may be the size of a batch; {remedy}")
    batches = rows["batch"].groupby(rows["parent"]).ffill().fillna(1)
    table.refuse(batches == 0, "batch", "is no size of a batch; give how many the quantities are for")
    check_repeats(table, rows[["parent", "above", "component"]])
    lists: dict[tuple[str, int], Counter] = {}  # by assembly and the row that brought it in
    for (*key, component), quantity in zip(
        rows[["parent", "above", "component"]].to_numpy(), rows["quantity"] / batches, strict=True
    ):
        lists.setdefault(tuple(key), Counter())[component] += quantity
    recipes: Recipes = {}
    for (name, row), counts in lists.items():
        recipe = {part: float(f"{count:.12g}") for part, count in counts.items()}
        if recipes.setdefault(name, recipe) != recipe:
            problem = f"{name!r} has other parts or quantities here than above; give each for one of it, and alike"
            raise table.error(row or rows.index[-1], "component", problem)
    return recipes


def _with_parents(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    """A row belongs to the nearest row `above` of a lower level, or else to its product. A top row has no `parent`."""
    levels = _levels(table) if "level" in table else (rows["component"] != "").astype(int)
    parts, parents, owner = set(rows["component"]), [], ""
    path: list[tuple[int, str, int]] = []  # level, name and row of each assembly that is still open
    for row, product, component in rows[["product", "component"]].itertuples():
        while path and (path[-1][0] >= levels[row] or (product not in ("", owner) and "level" not in table)):
            path.pop()
        if not path:
            owner = product or (owner if levels[row] else "")
        elif product in parts and product not in (owner, component, path[-1][1]):  # The row names its parent itself.
            path = [(levels[row] - 1, product, 0)]
        if levels[row] > (path[-1][0] + 1 if path else max(levels.min(), 1)):
            raise table.error(row, "level", f"no row of level {levels[row] - 1} stands above it; add its assembly")
        if path and component == path[-1][1]:
            raise table.error(row, "component", f"there is a cycle: {component!r} takes {component!r}; remove the row")
        parents.append(path[-1][1:] if path else (owner if component not in ("", owner) else "", 0))
        path.append((levels[row], component or product, row))
    return rows.join(pd.DataFrame(parents, rows.index, ["parent", "above"]))


def _per_parent(table: Table, rows: pd.DataFrame) -> pd.Series:
    """Each row's quantity for one of its parent. The list may give it for as many as the parent's row has."""
    own, outer = rows["quantity"], rows["above"].map(rows["quantity"]).fillna(1)
    in_batch = rows["above"].map(rows["parent"]).eq("") & (outer != 1)
    nested = ~in_batch & (outer != 1)
    quantities, heading = table.layout.bom_quantities, key_of(table.headings.get("quantity", "per"))
    if quantities is None and not re.search("per(parent|assembly|assy)?$", heading):
        uneven = (own % outer.replace(0, 1) != 0) & (own % 1 == 0) & (outer % 1 == 0)  # Such a count is no total.
        flag = f"{table.flags}quantities"
        if not uneven[nested].any():
            remedy = f"pass {flag} per-{'batch' if in_batch.any() else 'parent'} or {flag} total"
            table.refuse(nested, "quantity", f"may be for one of its parent or for all; {remedy}")
        remedy = f"pass {flag} per-parent or {flag} per-batch"
        table.refuse(in_batch & uneven, "quantity", f"may be for one product or for the top row's batch; {remedy}")
        table.report(in_batch, f"the quantities in {{}} are taken for the top row's batch; else pass {flag} per-parent")
        quantities = "per-batch"
    divided = (in_batch & (quantities in ("per-batch", "total"))) | (nested & (quantities == "total"))
    table.refuse(divided & (outer == 0), "quantity", "is for a parent whose quantity is 0; correct that")
    return own / outer.where(divided, 1)


def _levels(table: Table) -> pd.Series:
    """Depths from 2, from ..2, or from an outline's 1.4."""
    texts = table.texts("level").str.lstrip(".*_- ").str.replace(r"^(\d+)[.,]0*$", r"\1", regex=True)
    table.refuse(~texts.str.fullmatch(r"\d{1,6}(\.\d+)*"), "level", "is not a level such as 2 or 1.4")
    if any("." in text for text in texts):
        return texts.map(lambda text: 0 if text == "0" else text.count(".") + 1)
    return texts.astype(int)


def explode(source: str, recipes: Mapping[str, Mapping[str, float]], products: Sequence[str]) -> dict[str, Counter]:
    """For each product, how many one takes of every item at every level, itself included.

    A row that names its own product as the component is a bought part of that name, and no cycle.
    """
    below, waiting = {}, list(products)
    while waiting:
        if (name := waiting.pop()) not in below:
            below[name] = [part for part in recipes.get(name, {}) if part != name]
            waiting += below[name]
    try:
        order = list(TopologicalSorter(below).static_order())
    except CycleError as error:
        cycle = " takes ".join(map(repr, reversed(error.args[1])))
        raise InputError(f"{source} has a cycle: {cycle}; remove one of these rows") from None
    needs: dict[str, Counter] = {}
    for name in order:
        needs[name] = Counter({name: 1.0})
        for part in below[name]:
            needs[name].update({item: recipes[name][part] * count for item, count in needs[part].items()})
    return {name: needs[name] for name in products}
