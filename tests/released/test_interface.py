"""Every call, command line and environment id that worked in a release still does."""

from importlib import import_module
from importlib.util import find_spec
from inspect import Parameter

import gymnasium as gym
import pytest
from released.record import REQUIRED, commands, parameters, recordings

from ato_gym import load_instance

SIGNATURES, COMMANDS, FINGERPRINTS = map(recordings, ("signatures", "commands", "fingerprints"))
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def is_same_default(old, new):
    """None stands for a default that is now worked out; the seeded results check what it comes to."""
    return old == REQUIRED or new in (old, "None")


def breaks(old, new):
    """The ways in which a call with the `old` parameters could fail, or mean something else, with the `new` ones."""
    if old is None or new is None:
        return [] if old == new else ["is no longer called" if old is not None else "must now be called"]
    found, now = [], {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind in VARIADIC:
            found += [f"lost *{name}"] * all(kind != other for _, other, _ in new)
        elif name not in now:
            found.append(f"lost {name}")
        else:
            new_place, new_kind, new_default = now.pop(name)
            moved = kind < Parameter.VAR_POSITIONAL and new_place != place
            found += [f"moved {name}"] * (moved or new_kind not in (kind, Parameter.POSITIONAL_OR_KEYWORD))
            found += [f"{name} is {new_default}, not {default}"] * (not is_same_default(default, new_default))
    return found + [
        f"needs {name}" for name, (_, kind, value) in now.items() if value == REQUIRED and kind not in VARIADIC
    ]


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        (lambda a, b=1, c=2, d=3, **rest: 0, []),
        (lambda a, b=1: 0, ["lost c"]),
        (lambda a, x=0, b=1, *, c=2: 0, ["moved b"]),
        (lambda a, *, b=1, c=2: 0, ["moved b"]),
        (lambda a, b=5, *, c=2: 0, ["b is 5, not 1"]),
        (lambda a, b=1, *, c=2, d: 0, ["needs d"]),
        (3, ["is no longer called"]),
    ],
)
def test_the_comparison_finds_each_kind_of_break(new, expected):
    assert breaks(parameters(lambda a, b=1, *, c=2: 0), parameters(new)) == expected


@pytest.mark.parametrize("release", SIGNATURES)
def test_functions_classes_and_methods_take_the_released_calls(release):
    found = []
    for path, (old, members) in SIGNATURES[release].items():
        module, name = path.split(":")
        if "jax" in module and not find_spec("jax"):
            continue
        if not hasattr(import_module(module), name):
            found.append(f"{path} is gone")
            continue
        value = getattr(import_module(module), name)
        found += [f"{path} {problem}" for problem in breaks(old, parameters(value))]
        for member, before in members.items():
            if hasattr(value, member) or member in getattr(value, "__dataclass_fields__", ()):
                found += [f"{path}.{member} {why}" for why in breaks(before, parameters(getattr(value, member, None)))]
            else:
                found.append(f"{path}.{member} is gone")
    assert not found, "\n".join(found)


@pytest.mark.parametrize("release", COMMANDS)
def test_commands_take_the_released_flags(release):
    found, today = [], commands()
    for command, flags in COMMANDS[release].items():
        now = today[command]
        for flag, (count, default, choices) in flags.items():
            if flag not in now:
                found.append(f"{command} {flag} is gone")
                continue
            new_count, new_default, new_choices = now[flag]
            is_kept = new_count == count or (count, new_count) == (None, "?")
            is_kept &= is_same_default(default, new_default) and set(choices or ["any"]) <= set(
                new_choices or choices or ["any"]
            )
            found += [f"{command} {flag} was {flags[flag]}, and is {now[flag]}"] * (not is_kept)
        found += [f"{command} needs {flag}" for flag in now.keys() - flags.keys() if now[flag][1] == REQUIRED]
        before, after = ([flag for flag in given if flag[0] != "-"] for given in (flags, now))
        found += [f"{command} takes {after}, not {before}"] * (after[: len(before)] != before)
    assert not found, "\n".join(found)


@pytest.mark.parametrize("release", FINGERPRINTS)
def test_each_released_id_names_the_same_system(release):
    today = {name: load_instance(gym.spec(name).kwargs.get("instance", "paper")) for name in FINGERPRINTS[release]}
    assert {name: instance.fingerprint for name, instance in today.items()} == FINGERPRINTS[release]


def test_a_former_module_gives_all_its_names_and_invents_none():
    names = {}
    exec("from ato_gym.baselines.dp import *", names)
    assert {"solve_dp", "decomposition_bound"} <= names.keys()
    with pytest.raises(ImportError):
        from ato_gym.fit import no_such_name  # noqa: F401
