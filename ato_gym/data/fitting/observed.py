"""`read_history`: the sales that followed a fit, lined up with the instance's periods."""

from dataclasses import dataclass, replace

import numpy as np

from ato_gym._utils.errors import InputError
from ato_gym._utils.files import PathLike
from ato_gym._utils.text import quoted
from ato_gym.data.fitting.origin import origin_of
from ato_gym.data.readers.cells import name_key, text_of
from ato_gym.data.readers.history import History
from ato_gym.data.readers.periods import Calendar
from ato_gym.data.readers.sales import read_sales
from ato_gym.data.readers.table import Layout, naming_columns
from ato_gym.instances.loading import InstanceLike, load_instance
from ato_gym.model.types import AnyArray, Array

_KEPT = ("where", "rows", "ignore", "one_per_row")


@dataclass(frozen=True, eq=False)
class Observed:
    """The instance's first H periods as they went. Arrays are (H, J), in the order of its products."""

    periods: list[str]  # the date or number of each
    price: Array  # where there is no record, the last one known
    sales: Array  # NaN where there is no record
    censored: AnyArray  # where stock ran out, so that demand was at least the sales


def read_history(
    sales: PathLike,
    instance: InstanceLike,
    *,
    after: object = None,
    per: str | None = None,
    layout: Layout | None = None,
) -> Observed:
    """Read the file `sales` as `fit_sales` does, for the instance's products and periods.

    after: the period before the instance's first. By default it is the last one that the instance was fitted to; an
        instance that was not fitted starts with the file.
    per, layout: what is not given is as it was in the fit.
    """
    instance, layout = load_instance(instance), layout or Layout()
    if origin := origin_of(instance):
        before, per = origin.layout, per or origin.per
        kept = {name: getattr(layout, name) or getattr(before, name) for name in _KEPT}
        layout = replace(layout, columns={**before.columns, **layout.columns}, **kept)
        after = origin.last_period if after is None else after
    history, calendar, columns = read_sales(sales, layout, per, instance.products, least=0)
    with naming_columns(columns):
        if origin and calendar.length != origin.period_length:
            lengths = f"{calendar.length}, but the instance was fitted to periods of {origin.period_length}"
            raise InputError(f"{sales} has periods of {lengths}; add its rows up with --per")
        if not history.reading.priced and (instance.upper > instance.lower).any():
            raise InputError(f"{sales} has no prices, and the instance's demand depends on them; name a --price-column")
        known = {name_key(name): j for j, name in enumerate(history.products)}
        if unsold := [name for name in instance.products if name_key(text_of(name)) not in known]:
            raise InputError(f"{sales} has no sales of {quoted(unsold)}")
        first = 0 if after is None else calendar.time_of(after) + 1
        time = np.arange(first, min(first + instance.periods, history.time[-1] + 1))
        if not np.isin(time, history.time).any():
            span = " to ".join(calendar.label(end) for end in history.time[[0, -1]])
            raise InputError(
                f"the instance starts in {calendar.label(first)}, and {sales} ({span}) has none of its periods; "
                "keep some out of the fit with `fit --until PERIOD`"
            )
    seen = observed_at(history, calendar, time)
    order = [known[name_key(text_of(name))] for name in instance.products]
    price = seen.price[:, order]
    if not history.reading.priced:
        price = np.array([instance.price(t, instance.lower[t]) for t in range(len(time))])
    return Observed(seen.periods, price, seen.sales[:, order], seen.censored[:, order])


def observed_at(history: History, calendar: Calendar, times: AnyArray) -> Observed:
    latest = np.maximum(np.searchsorted(history.time, times, "right") - 1, 0)
    on_record = (history.time[latest] == times)[:, None]
    return Observed(
        periods=[calendar.label(time) for time in times],
        price=history.price[latest],
        sales=np.where(on_record, history.quantity[latest], np.nan),
        censored=history.censored[latest] & on_record,
    )
