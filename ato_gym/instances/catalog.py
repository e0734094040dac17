"""The built-in instances, and names such as `paper:eta=0.8,cv=2` for members of a family."""

import tomllib
from collections.abc import Callable
from functools import lru_cache, partial
from inspect import signature
from pathlib import Path

import numpy as np
import tomlkit

from ato_gym._utils.errors import InputError, InstanceError, suggestion
from ato_gym.instances import chains, generated, systems, testbeds
from ato_gym.instances.fields import LARGEST_NUMBER
from ato_gym.instances.names import BUILT_INS, CHAINS
from ato_gym.instances.schema import parse_instance
from ato_gym.model.instance import Instance

_SHARED = {"lambda": "holding_rate", "calibration": "calibration"}
_PAPER = {"T": "periods", "Delta": "final_scale", "eta": "seasonality", "cv": "cv", "rho": "shortage_ratio"}
_TEST_BED = ("lead_time", "penalty", "mean", "ordering", "periods")
_CLASSIC = ("lead_time", "mean", "penalty", "periods", "allocation")
_VARIANTS = {key: key for key in ("priced", "hard", "drift", "history", "split")}
FAMILIES: dict[str, tuple[Callable[..., Instance], dict[str, str]]] = {
    "paper": (systems.paper_system, _PAPER | _SHARED),
    "twin": (systems.twin_system, {"nu": "ratio"} | _SHARED),
    "commonality": (systems.commonality_system, {"share": "share"} | _SHARED),
    "circulant": (systems.circulant_system, {"J": "size", "n": "parts"} | _SHARED),
    "supply": (generated.supply_system, {"seed": "seed"}),
    "random": (generated.random_system, {"split": "split", "index": "index", "most_components": "most_components"}),
    "lost-sales": (testbeds.lost_sales_system, {key: key for key in (*_TEST_BED, "demand")}),
    "fixed-cost": (testbeds.fixed_cost_system, {key: key for key in _TEST_BED}),
    "classic-w": (testbeds.w_system, {key: key for key in _CLASSIC}),
    "classic-m": (testbeds.m_system, {key: key for key in _CLASSIC}),
    "assembly": (testbeds.assembly_system, {key: key for key in ("penalty", "holding", "periods")}),
    "rationing": (testbeds.rationing_system, {key: key for key in ("lead_time", "penalty", "periods")}),
    "disruption": (testbeds.disruption_system, {key: key for key in ("failure", "recovery", "penalty", "periods")}),
    "late-supply": (testbeds.late_supply_system, {}),
    "w-lost-sales": (testbeds.w_lost_sales_system, {}),
    "workshop": (testbeds.workshop_system, {}),
    **{name: (partial(chains.chain_system, int(name.removeprefix("chain-"))), _VARIANTS) for name in CHAINS},
}
_MEMBERS = {
    "paper-hard": "paper:T=4,Delta=0.2",
    "long-lead": "supply:seed=1",
    "lost-sales-long": "lost-sales:lead_time=8,penalty=9,demand=geometric",
}
_FILES = Path(__file__).parent / "builtin"


def is_named(name: str) -> bool:
    return name in BUILT_INS or name.partition(":")[0] in FAMILIES


@lru_cache(maxsize=32)
def named_instance(name: str) -> Instance:
    family, _, assignments = _MEMBERS.get(name, name).partition(":")
    if family not in FAMILIES:
        return parse_instance(tomllib.loads(as_toml(name)))
    build, parameters = FAMILIES[family]
    arguments: dict[str, float | str] = {}
    for assignment in filter(None, assignments.split(",")):
        symbol, _, text = (part.strip() for part in assignment.partition("="))
        if symbol not in parameters:
            raise InstanceError(f"{name}: unknown parameter {symbol!r}; {suggestion(symbol, parameters)}")
        if parameters[symbol] in arguments:
            raise InstanceError(f"{name}: {symbol} is given twice; keep one")
        kind = signature(build).parameters[parameters[symbol]].annotation
        arguments[parameters[symbol]] = (
            text if kind is str else (_flag if kind is bool else _number)(name, symbol, text)
        )
    try:
        return build(name=name, **arguments)
    except InputError as error:
        raise InstanceError(f"{name}: {error}") from None


def _flag(name: str, symbol: str, text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise InstanceError(f"{name}: {symbol} is true or false, as in {name.partition(':')[0]}:{symbol}=true")
    return text.lower() == "true"


def _number(name: str, symbol: str, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = np.nan
    if not abs(value) <= LARGEST_NUMBER:
        family = name.partition(":")[0]
        raise InstanceError(f"{name}: {symbol} needs a number of size at most 1e12, as in {family}:{symbol}=2")
    return int(value) if value.is_integer() else value


def as_toml(name: str) -> str:
    """A named instance as the text of a file to edit."""
    if name in BUILT_INS and (path := _FILES / f"{name}.toml").exists():
        return path.read_text(encoding="utf-8")
    text = tomlkit.dumps(named_instance(name).to_dict())
    return text.replace("= [[", "= [\n    [").replace("], [", "],\n    [").replace("]]", "],\n]")
