"""The file that release 0.1.0 fitted to the sample still works, and today's fit is close to it."""

from pathlib import Path

import numpy as np

FITTED = Path(__file__).with_name("fitted-lamps.toml")


def test_a_released_fit_and_todays_lead_to_the_same_decision(ato):
    ato("fit", "--sample", ".")
    ato("fit", "simulated-sales.csv", "--bom", "simulated-bom.csv", "--season", 52, "--no-plot", "--out", "lamps.toml")
    then, now = (ato("decide", path, "--inventory", "120,300,40,90", "--json") for path in (FITTED, "lamps.toml"))
    np.testing.assert_allclose(now["order"], then["order"], rtol=0.02)  # A fit may improve; its digits are no promise.
    np.testing.assert_allclose(now["price"], then["price"], rtol=0.01)
