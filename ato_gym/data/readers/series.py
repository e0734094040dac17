"""A sales file as the table behind an instance's [demand.history]."""

import warnings

import pandas as pd

from ato_gym._utils.files import PathLike
from ato_gym.data.readers.sales import read_sales
from ato_gym.data.readers.table import Layout
from ato_gym.model.types import Array


def read_series(path: PathLike, per: str | None = None) -> tuple[tuple[str, ...], Array]:
    """The products' names, and their (D, S) sales in the periods that have records.

    A product's missing figure is its last one before, or 0 if there is none, so that no date borrows from a later one.
    """
    history = read_sales(path, Layout(), per, least=1)[0]
    if skipped := int(history.time[-1] - history.time[0]) + 1 - len(history):
        warnings.warn(f"{path}: periods with no records, which the history leaves out: {skipped:,}", stacklevel=2)
    if missing := int((~history.seen).sum()):
        warnings.warn(f"{path}: missing figures, each taken as the product's last before: {missing:,}", stacklevel=2)
    return history.products, pd.DataFrame(history.quantity).ffill().fillna(0.0).to_numpy(float)
