"""Every method of the table, against what it declares and against changes that leave a system the same."""

from copy import deepcopy
from functools import cache
from pkgutil import resolve_name

import numpy as np
import pytest
from scipy.linalg import block_diag

import ato_gym
from ato_gym import InputError, load_instance
from ato_gym.baselines import Option
from ato_gym.baselines.methods import BUILT_IN
from ato_gym.instances.loading import edited
from ato_gym.simulation.evaluator import MonteCarloEvaluator

PLAIN = {
    "periods": 4,
    "components": ["a"],
    "products": ["x"],
    "bom": [[1]],
    "costs": {"procurement": [1.0], "assembly": [1.0], "holding": [6.0], "shortage": [20.0]},
    "demand": {"model": "fixed", "mean": [2.0], "price": [4.5]},
    "supply": {"lead_time": [0]},
}
OTHER = {"components": ["b"], "products": ["y"], "costs.holding": [1.0], "costs.shortage": [4.0]}
NOISE = {"demand.multiplicative": {"distribution": "discrete", "values": [0.5, 1.5], "probabilities": [0.5, 0.5]}}
CURVE = {"demand.model": "linear", "demand.mean": None, "demand.price": None}
CHANGES = {  # The least that gives PLAIN each option.
    Option.PRICING: CURVE | {"demand.intercept": [4], "demand.slope": [0.2], "demand.lower": [1], "demand.upper": [3]},
    Option.LEAD_TIMES: {"supply.lead_time": [1]},
    Option.CAPACITY: {"supply.capacity": [6]},
    Option.LOST_SALES: {"demand.unmet": "lost"},
    Option.WHOLE_UNITS: {"demand.counts": {"distribution": "poisson"}},
    Option.FIXED_ORDER_COSTS: {"costs.ordering": [3]},
    Option.PRICE_MENU: {"demand.levels": 3},
    Option.ENDLESS: {"endless": True, "periods": 20},
    Option.VARYING_MARKET: {"vary.level": [0.8, 1.2]},
    Option.PRIORITY: {"allocation": "priority"},
    Option.FCFS: {"allocation": "fcfs"},
    Option.RANDOM_LEAD_TIMES: {"supply.lead_time": [{"values": [0, 2], "probabilities": [0.7, 0.3]}]},
    Option.DISRUPTIONS: {"supply.failure": [0.1], "supply.recovery": [0.5]},
    Option.MINIMUM_ORDERS: {"supply.minimum_order": [3]},
    Option.BATCHES: {"supply.batch": [2]},
    Option.DRIFT: {"demand.drift": {"persistence": 0.8, "std": 0.2}},
    Option.HISTORY: {"demand.history": {"series": ["x"], "sales": [[1], [3], [3], [1], [2]] * 30}},
}
IMPLIED = {Option.PRICE_MENU: Option.PRICING, Option.RANDOM_LEAD_TIMES: Option.LEAD_TIMES}
EXCLUSIVE = ({Option.PRIORITY, Option.FCFS}, {Option.DRIFT, Option.HISTORY})
SECONDS = {"planner": 3, "dual-bound": 15, "best": 3}  # With less, the dual bound may skip its tuning and be looser.
SLOW = (*SECONDS, "sddp", "coordinated")
OURS = [name for name, method in BUILT_IN.items() if method.kind != "learner"]


def case(name, *more):
    return pytest.param(name, *more, marks=pytest.mark.slow if name in SLOW or name not in OURS else ())


def system(options, changes=None):
    options = {*options, *(IMPLIED[option] for option in options if option in IMPLIED)}
    noise = {} if options & {Option.WHOLE_UNITS, Option.HISTORY} else NOISE
    edits = {key: value for option in Option if option in options for key, value in CHANGES[option].items()}
    instance = edited(load_instance(PLAIN), noise | edits | (changes or {}))
    assert instance.options == options
    return instance


def takes(method, options):
    return not any(options >= pair for pair in EXCLUSIVE) and not method.why_not(system(options))


def build(name, instance):
    return BUILT_IN[name].build(instance, time_limit=SECONDS.get(name, 60), steps=64, effort=0.03, seed=0)


@cache
def value(name, instance):
    """A policy's profit or a bound, with its interval."""
    built = build(name, instance)
    if BUILT_IN[name].kind == "bound":
        return built.value, built.ci95
    if not isinstance(built, ato_gym.Policy):
        (row,) = ato_gym.benchmark(instance, {"agent": built}, episodes=200).to_dict()["policies"][-1:]
        return row["profit"], row["ci95"]
    return MonteCarloEvaluator(instance, 400 if instance.endless else 2_000, 0).profit(built)


def test_every_option_has_a_system():
    assert all(option in system({option}).options for option in Option)


@pytest.mark.parametrize("name", BUILT_IN)
def test_an_option_that_is_not_declared_is_refused_by_name(name):
    method = BUILT_IN[name]
    # The public function or class must refuse too, though it is called with no word to the table.
    direct = resolve_name(method.builder) if isinstance(method.builder, str) else method.builder
    for option in set(Option) - {*method.supports, *method.needs}:
        instance = system({option, *method.needs})
        assert option.value in method.why_not(instance)
        with pytest.raises(InputError, match=option.value):
            method.build(instance)
        if method.kind == "policy":
            with pytest.raises(InputError):
                direct(instance, **method.arguments)


@pytest.mark.parametrize("name", list(map(case, BUILT_IN)))
def test_every_declared_option_works_with_the_others(name):
    method, covered = BUILT_IN[name], set()
    declared = {*method.supports, *method.needs}
    while missing := [option for option in Option if option in declared - covered]:
        alone = [{*method.needs, missing[0], other} for other in [missing[0], *Option] if other in declared]
        options = next((some for some in alone if takes(method, some)), None)
        assert options, f"{name} refuses {missing[0].value}, alone or with any one other option"
        for option in missing:  # As many as the method takes together.
            options |= {option} if takes(method, options | {option}) else set()
        covered |= options
        profit, ci95 = value(name, instance := system(options))
        if method.kind == "bound":
            earned, error = value("heuristic", instance)
            assert profit + 2 * ci95 >= earned - 2 * error - 1e-6
        else:  # No one earns more than the best margin on all that the market could want.
            assert -np.inf < profit <= 1.2 * 16.2 * (1 if instance.endless else 4) + 2 * ci95


def in_halves(file):
    file["bom"] = [[2]]
    file["costs"] |= {key: [file["costs"][key][0] / 2] for key in ("procurement", "holding")}


def with_free_part(file):
    file |= {"components": ["a", "free"], "bom": [[1], [1]]}
    file["supply"]["lead_time"] += [0]
    file["costs"] |= {key: [*file["costs"][key], 0] for key in ("procurement", "holding")}


def joined(first, second):
    both = first.to_dict()
    other = second.to_dict()
    for table, keys in {None: ("components", "products"), "costs": both["costs"], "supply": ("lead_time",)}.items():
        for key in keys:
            (both[table] if table else both)[key] += (other[table] if table else other)[key]
    for key in {"mean", "price", "intercept", "slope", "lower", "upper"} & set(both["demand"]):
        both["demand"][key] += other["demand"][key]
    return load_instance(both | {"bom": block_diag(first.bom, second.bom).tolist()})


KINDS = {
    "whole": {Option.WHOLE_UNITS, Option.LOST_SALES},
    "convex": {Option.PRICING, Option.LEAD_TIMES},
    "paper": {Option.PRICING},
    "endless": {Option.WHOLE_UNITS, Option.ENDLESS, Option.LEAD_TIMES},
    "varying": {Option.WHOLE_UNITS, Option.VARYING_MARKET},
    "drifting": {Option.WHOLE_UNITS, Option.DRIFT},
}


def cases():
    """Each method on the first kind of system that it takes, and the references of every benchmark on more."""
    for name in OURS:
        kinds = [kind for kind, options in KINDS.items() if not BUILT_IN[name].why_not(system(options))]
        if name != "random":  # Its draws are not a function of the system.
            yield from (case(name, kind) for kind in (kinds if name in ("heuristic", "service-level") else kinds[:1]))


def assert_same(one, other):
    """Within sampling error and 2% of a cost of uncertainty of about 50, since searches have luck of their own."""
    assert one[0] == pytest.approx(other[0], abs=1 + 2 * np.hypot(one[1], other[1]))


@pytest.mark.parametrize("change", [in_halves, with_free_part])
@pytest.mark.parametrize(("name", "kind"), list(cases()))
def test_the_same_system_written_otherwise_earns_the_same(name, kind, change):
    instance = system(KINDS[kind])
    if (name, kind, change) == ("heuristic", "convex", with_free_part):
        name = "list-price"  # The paper cuts a price only while all of a product's parts are overstocked, free or not.
    change(file := deepcopy(instance.to_dict()))
    assert_same(value(name, load_instance(file)), value(name, instance))


@pytest.mark.parametrize(("name", "kind"), list(cases()))
def test_separate_systems_earn_their_sum_in_either_order(name, kind):
    first, second = system(KINDS[kind]), system(KINDS[kind], OTHER)
    (one, error), (other, more) = value(name, first), value(name, second)
    for both in (joined(first, second), joined(second, first)):
        assert_same(value(name, both), (one + other, np.hypot(error, more)))
