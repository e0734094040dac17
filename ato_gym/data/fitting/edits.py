"""What a user has typed into a fitted instance file, and a new fit would erase."""

from collections.abc import Mapping
from typing import Any

_NEVER_FITTED = ("discount", "endless", "allocation", "priority")
_TYPED_IN = {
    "supply": ("lead_time", "capacity", "minimum_order", "batch", "failure", "recovery"),
    "costs": ("ordering",),
    "demand": ("fill_rate", "levels"),
}


def lost_edits(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """The keys of the `old` file's mapping that say something which the `new` one does not."""
    lost = [key for key in _NEVER_FITTED if key in old]
    for section, keys in _TYPED_IN.items():
        before, now = old.get(section, {}), new.get(section, {})
        lost += [f"{section}.{key}" for key in keys if key in before and not _is_kept(before[key], now.get(key))]
    for key, assumed in old.get("fitted", {}).get("assumed", {}).items():
        typed = old.get("costs", {}).get(key, assumed)
        still_assumed = new["fitted"].get("assumed", {}).get(key, {})
        if any(
            not isinstance(typed, Mapping) or typed.get(item) != assumed[item]
            for item in assumed.keys() & still_assumed
        ):
            lost.append(f"costs.{key}")
    return lost


def _is_kept(before: Any, now: Any) -> bool:
    """Whether every item that had a figure has one still. It may be a newer one, from the parts list."""
    if isinstance(before, Mapping) and now is not None:
        return all(item in now and not isinstance(value, Mapping) for item, value in before.items())
    return now is not None
