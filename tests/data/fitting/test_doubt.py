"""What a fit says beyond the curve: stock-outs, counts, its standard errors, and the periods that it kept out."""

import csv
import tomllib
from functools import partial

import numpy as np
import pytest

from ato_gym import InputError, load_instance
from ato_gym.data import fitting
from ato_gym.data.fitting import Layout, read_history

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
fit_sales = partial(fitting.fit_sales, replay=False)


@pytest.fixture
def sales(tmp_path):
    """Writes (N, J) arrays, without the rows that sold NaN, and returns the path."""

    def write(price, sold, **more):
        with open(tmp_path / "sales.csv", "w", newline="") as file:
            columns = [price, sold, *more.values()]
            rows = [[t + 1, "ab"[j], *(c[t, j] for c in columns)] for t, j in np.ndindex(sold.shape) if sold[t, j] >= 0]
            csv.writer(file).writerows([["week", "product", "price", "quantity", *more], *rows])
        return tmp_path / "sales.csv"

    return write


def market(count, products=1, seed=0, std=10):
    """Prices of 8 to 12, and normal demand around 300 - 20 * price."""
    rng = np.random.default_rng(seed)
    price = rng.uniform(8, 12, (count, products)).round(2)
    return price, (300 - 20 * price + rng.normal(0, std, price.shape)).round(2)


def test_periods_out_of_stock_are_censored_and_not_low_demand(sales):
    price, demand = market(1000)
    sold = np.minimum(demand, 105)
    naive, fit = fit_sales(sales(price, sold)), fit_sales(sales(price, sold, stockout=demand >= 105))
    assert naive.demand.slope[0, 0] < 14 and fit.to_dict()["products"][0]["out_of_stock_periods"] > 400
    np.testing.assert_allclose(fit.instance.curve.slope, [[20]], atol=1.5)  # three standard errors
    np.testing.assert_allclose(fit.instance.price(0, [100]), [10], atol=0.1)
    np.testing.assert_allclose(fit.instance.additive.std[0], [10], rtol=0.1)
    assert fit.instance.upper[0, 0] > 130 and fit.to_png()
    with pytest.raises(InputError, match="every period of 'a' is marked as out of stock"):
        fit_sales(sales(price, sold, stockout=demand > 0))


@pytest.mark.parametrize("dispersion", [(1, 1), (3, 3), (1, 5)])
def test_slow_movers_get_counts(sales, dispersion):
    rng = np.random.default_rng(1)
    price = rng.uniform(8, 12, (600, 2)).round(2)
    mean = 8 - 0.5 * price
    excess = np.maximum(np.array(dispersion) - 1, 1e-6)
    sold = rng.poisson(rng.gamma(mean / excess, excess))
    fit = fit_sales(sales(price, sold), cross_prices=False, lost_sales=True)
    counts = fit.instance.counts
    assert (
        counts.distribution == ("poisson" if max(dispersion) == 1 else "negative-binomial") and fit.instance.lost_sales
    )
    np.testing.assert_allclose(counts.dispersion, dispersion, rtol=0.2)
    np.testing.assert_allclose(fit.demand.level, 3, rtol=0.15)


def test_counts_are_for_all_products_or_none(sales):
    price, sold = market(60, 2)
    path = sales(price, np.round(sold * [1, 0.03]))
    fit = fit_sales(path)
    assert not fit.instance.whole_units and fit.whole.all()
    assert fit_sales(path, noise="counts").instance.whole_units
    with pytest.raises(InputError, match="some sales are fractions"):
        fit_sales(sales(price, sold), noise="counts")


def test_a_product_that_sells_100_every_fourth_week_is_fitted_at_25(sales):
    sold = np.column_stack([np.tile([np.nan, np.nan, np.nan, 100], 26), np.full(104, 40)])
    fit = fit_sales(sales(np.full(sold.shape, 10.0), sold), only="a")
    assert fit.instance.lower[0, 0] == pytest.approx(25, rel=0.05) and fit.instance.whole_units
    assert "taken for a log" in str(fit)


def test_the_drawn_markets_vary_as_much_as_the_textbook_standard_error(sales):
    price, sold = market(300)
    fit = fit_sales(sales(price, sold), vary=True)
    vary, curve = fit.instance.vary, fit.instance.curve
    spread = np.sum((price - price.mean()) ** 2)
    textbook = 10 * np.sqrt(2 / 300)  # of a least-squares line, averaged over its own points
    variance = (np.ptp(vary.level) * curve.intercept) ** 2 + (np.ptp(vary.sensitivity) * curve.slope[0] * price) ** 2
    assert fit.demand.settings.half_life == np.inf
    assert np.sqrt(variance.mean() / 12) == pytest.approx(textbook, rel=0.25)
    assert fit.uncertainty.elasticity_error[0] == pytest.approx(10 / np.sqrt(spread) / 10, rel=0.25)
    assert fit_sales(sales(price, sold)).instance.vary is None


def test_later_periods_stay_out_of_the_fit_and_line_up_with_the_instance(sales):
    price, sold = market(50, 2)
    sold[42], sold[45, 1] = np.nan, np.nan
    out = np.arange(100).reshape(50, 2) == 94
    fit = fit_sales(path := sales(price, sold, stockout=out), until=40)
    assert fit.planned_periods == [str(week) for week in range(41, 51)]
    seen = read_history(path, fit.instance)
    assert seen.periods == fit.planned_periods and (seen.censored == out[40:]).all()
    np.testing.assert_array_equal(seen.sales, sold[40:])
    np.testing.assert_allclose(seen.price[[1, 2, 5], 1], price[[41, 41, 44], 1])
    np.testing.assert_array_equal(read_history(path, fit.instance, after=46).sales, sold[46:])

    price[40:], sold[40:] = 2 * price[40:], 9 * sold[40:]
    assert fit_sales(sales(price, sold, stockout=out), until="40").to_toml() == fit.to_toml()


def test_a_history_that_does_not_line_up_is_refused(sales):
    path = sales(*market(20))
    with pytest.raises(InputError, match=r"starts in 21.*fit --until"):
        read_history(path, fit_sales(path).instance)
    for until, message in (("2024-01-01", "write it like 1"), (0, "before the first period")):
        with pytest.raises(InputError, match=message):
            fit_sales(path, until=until)
    content = tomllib.loads(fit_sales(path).to_toml())
    del content["fitted"]
    assert read_history(path, load_instance(content)).periods[0] == "1"


def test_a_replay_reads_the_file_as_the_fit_did(tmp_path):
    days = np.datetime64("2024-01-01") + np.arange(7 * 20)
    rows = [f"{day},{store},{10 + k // 7 % 3},{store * (k // 7 + 9)}" for k, day in enumerate(days) for store in (1, 2)]
    (path := tmp_path / "days.csv").write_text("\n".join(["date,store,tag,units", *rows]))
    layout = Layout({"price": "tag"}, where={"store": 2})
    instance = fit_sales(path, per="week", until="2024-04-24", layout=layout).instance
    seen = read_history(path, instance)
    assert seen.periods == ["2024-04-29", "2024-05-06", "2024-05-13"] and seen.sales[:, 0].tolist() == [364, 378, 392]
    with pytest.raises(InputError, match="periods of one month, but the instance was fitted to periods of one week"):
        read_history(path, instance, per="month")


def test_a_parts_list_reaches_the_instance_in_its_periods(sales, tmp_path):
    (bom := tmp_path / "bom.csv").write_text("Item,Cost,Lead Time (days),Holding cost (% per year)\na,5.2,14,20\n")
    instance = fit_sales(sales(*market(30)), bom).instance
    assert instance.lead_time == [2] and instance.holding_cost[0, 0] == pytest.approx(0.02)
