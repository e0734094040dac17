"""The work of a system, and how much of it the budget affords."""

import numpy as np
import pytest

from ato_gym import load_instance
from ato_gym.model.size import BUDGET, affordable, episode_seconds, episode_work


def separate_items(count, periods, lead_time=0):
    names = {"components": [f"c{k}" for k in range(count)], "products": [f"p{k}" for k in range(count)]}
    costs = {"procurement": 1, "assembly": 0, "holding": 1, "shortage": 5}
    demand = {"model": "fixed", "mean": 4, "price": 5, "counts": {"distribution": "poisson"}}
    supply = {"lead_time": lead_time}
    return load_instance(
        {"periods": periods, "bom": np.eye(count), "costs": costs, "demand": demand, "supply": supply} | names
    )


def test_work_counts_stock_pipeline_backlog_and_the_bill_of_materials():
    assert episode_work(separate_items(5, 7, lead_time=2)) == 7 * (5 + 10 + 5 + 5)


def test_what_is_affordable_falls_gradually_between_its_limits():
    seconds = np.array([episode_seconds(separate_items(count, 200)) for count in (1, 40, 41, 80)])
    counts = [affordable(each, most=10_000, least=32, share=0.1) for each in seconds]
    assert counts[0] == 10_000 and counts[1:] == pytest.approx(counts[1] * 40 / np.array([40, 41, 80]), abs=1)
    assert affordable(BUDGET / 50, most=99, share=0.5) == 25
    assert affordable(1e9, most=99, least=3) == 3 and affordable(0, most=99) == 99
