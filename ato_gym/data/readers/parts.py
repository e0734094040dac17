"""Reading the optional table of components and costs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np
import pandas as pd

from ato_gym._utils.errors import InputError, one_of, suggestion
from ato_gym._utils.files import PathLike
from ato_gym._utils.text import quoted
from ato_gym.data.readers.amounts import currency_of, in_one_measure
from ato_gym.data.readers.assemblies import QUANTITIES, Recipes, explode, read_recipes
from ato_gym.data.readers.cells import name_key
from ato_gym.data.readers.parts_columns import PER_COMPONENT, PER_PRODUCT, parts_table, read_numbers
from ato_gym.data.readers.periods import PLAIN_PERIODS, Calendar
from ato_gym.data.readers.qualifiers import check_costs, check_in_force, check_list
from ato_gym.data.readers.table import Layout, Table, naming_columns
from ato_gym.model.types import Array


@dataclass(frozen=True, eq=False)
class Parts:
    """What the user's table says. `given` has (I,) or (J,) values by role, NaN where it is silent.

    Times and rates are in periods. A holding cost given as a share of the unit cost is under "holding_share".
    """

    components: tuple[str, ...]
    bom: Array  # (I, J)
    given: dict[str, Array]
    to_stock: bool  # each product is its own only component
    columns: dict[str, str] = field(default_factory=dict)  # headings, by role
    measures: dict[str, str] = field(default_factory=dict)  # of the components that are not counted in pieces

    def of(self, product: int) -> dict[str, float]:
        """How many of each component one unit takes."""
        return {self.components[i]: float(self.bom[i, product]) for i in np.flatnonzero(self.bom[:, product])}


def make_to_stock(products: Sequence[str]) -> Parts:
    given = {role: np.full(len(products), np.nan) for role in (*PER_COMPONENT, *PER_PRODUCT, "holding_share")}
    return Parts(tuple(products), np.eye(len(products)), given, True)


def read_parts(
    path: PathLike, products: Sequence[str], layout: Layout, calendar: Calendar = PLAIN_PERIODS, currency: str = ""
) -> Parts:
    """A bill of materials with costs or, without a component column, costs of products that are made to stock.

    calendar, currency: those of the sales.
    """
    if layout.bom_quantities is not None:
        one_of("bom_quantities", layout.bom_quantities, QUANTITIES)
    table = parts_table(path, products, layout)
    with naming_columns(table.headings):
        check_in_force(table)
        check_list(table, products)
        rows = read_numbers(table, calendar).join(_names(table, products))
        rows, measures = in_one_measure(table, rows, rows["component"])
        check_costs(table, rows["cost"], rows["quantity"])
        currency_of(table, ["cost", "holding", "assembly", "shortage"], currency)
        recipes = _recipes(table, rows, products)
        needs = pd.DataFrame(explode(table.source, recipes, products)).fillna(0.0)
        bought = {name: recipes.get(name, {name: 1}).get(name) for name in needs.index}
        components = [name for name in needs.index if bought[name] is not None]
        components = sorted(components, key=lambda n: (n.casefold(), n)) if "component" in table else list(products)
        given = _given(table, rows, recipes, needs, components)
    bom = needs.loc[components].mul([bought[name] for name in components], axis=0).to_numpy(float)
    by_part = {name: measure for name, measure in zip(rows["component"], measures, strict=True) if measure != "piece"}
    if names := [f"{by_part[name]} of {name!r}" for name in needs.index if name in by_part and name not in components]:
        table.warn(f"the parts of an assembly are taken to make one {', one '.join(names[:5])}")
    return Parts(tuple(components), bom, given, "component" not in table, table.headings, by_part)


def _names(table: Table, products: Sequence[str]) -> pd.DataFrame:
    """Each row's product and component, spelled as in the sales and as in each other's column."""
    product = pd.Series("", table.cells.index, object)
    if "product" in table:
        product = table.texts("product") if "level" in table else table.names("product")
    component = table.unified(table.texts("component")) if "component" in table else product
    names = pd.DataFrame({"product": product, "component": component})
    spelled = {name_key(name): name for name in [*names["product"], *names["component"], *products]}
    return names.map(lambda name: spelled[name_key(name)])


def _recipes(table: Table, rows: pd.DataFrame, products: Sequence[str]) -> Recipes:
    if "component" not in table and "quantity" in table:
        remedy = f"head one 'component', or name it with {table.flags}column component=HEADING"
        raise InputError(f"{table.source} has quantities but no component column; {remedy}")
    if "level" in table:
        is_part = table.texts("level").str.strip("0.") != ""
    else:  # A product's first row may only head its parts.
        is_part = (rows["component"] != "") | rows["product"].duplicated() | ~rows["product"].duplicated(keep=False)
    known = {*rows["product"], *rows["component"]}
    if "quantity" in table:
        table.refuse(rows["quantity"].isna() & is_part, "quantity", "is no quantity; give how many one takes")
    elif "component" in table:
        table.warn("with no quantity column, a product takes 1 of each component")
    rows = rows.fillna({"quantity": 1.0})
    if "product" not in table and known.isdisjoint(products) and is_part.all():
        if len(products) > 1:
            remedy = f"name its product column with {table.flags}column product=HEADING, or fit one product with --only"
            raise InputError(f"{table.source} does not say whose parts it lists; {remedy}")
        rows["product"], known = products[0], {products[0]}
    unlisted = [name for name in products if name not in known]
    if unlisted and ("component" in table or len(unlisted) == len(products)):  # A list of costs may leave some out.
        hint = suggestion(unlisted[0], known - set(products), "add its rows, or leave it out with --only")
        raise InputError(f"{table.source} has no row for the product {unlisted[0]!r}; {hint}")
    if "component" not in table:
        return {}
    table.refuse((rows["component"] == "") & is_part, "component", "is empty; name the component in every row")
    recipes = read_recipes(table, rows)
    if recipes.keys().isdisjoint(products) and any(role in table for role in ("product", "level", "quantity")):
        remedy = f"name the column of parents or levels with {table.flags}column product=HEADING or level=HEADING"
        raise InputError(f"{table.source} gives no parts for {quoted(products)}; {remedy}")
    return recipes


def _given(
    table: Table, rows: pd.DataFrame, recipes: Recipes, needs: pd.DataFrame, components: list[str]
) -> dict[str, Array]:
    """needs: how many of every item, bought or built, each product takes."""
    items, parts = list(needs.index), rows["component"]
    owners = rows["product"].where(rows["product"].isin(recipes), parts)
    table.report(~owners.isin(items), "skipped {}, whose product is not in the fit")
    built = parts.isin(items) & ~parts.isin(components) & (rows[list(PER_COMPONENT)] > 0).any(axis=1)
    if names := quoted(list(parts[built].unique())):
        table.warn(f"only bought parts are planned, so the cost, lead time and stock of {names} are not used")

    def agreed(role: str, by: pd.Series, names: Sequence[str]) -> Array:
        """One value per name, which any of its rows may give."""
        values = rows.loc[by.isin(names), role]
        advice = f"differs from an earlier row of the same {'component' if by is parts else 'product'}; give one value"
        table.refuse((values - values.groupby(by).transform("first")).abs() > 1e-9 * values, role, advice)
        return values.groupby(by).first().reindex(names).to_numpy(float)

    given = {role: agreed(role, parts, components) for role in (*PER_COMPONENT, "holding_share")}
    if "lead_time" in table and (names := quoted(list(compress(components, np.isnan(given["lead_time"]))))):
        table.warn(f"no lead time is given for {names}, so it is taken as 0")
    given["holding"] = np.where(np.isnan(given["holding_share"]), given["holding"], np.nan)
    labour, takes = agreed("assembly", owners, items), needs.to_numpy()  # That of its assemblies is a product's too.
    given["assembly"] = np.where(np.isfinite(labour) @ takes > 0, np.nan_to_num(labour) @ takes, np.nan)
    return given | {role: agreed(role, owners, list(needs.columns)) for role in ("shortage", "fill_rate")}
