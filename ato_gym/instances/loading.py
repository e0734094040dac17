"""Getting an instance from a name, a file or a mapping."""

import json
import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

from ato_gym._utils.errors import InputError, InstanceError, one_of, suggestion
from ato_gym._utils.files import PathLike, read_text
from ato_gym.instances.catalog import BUILT_INS, is_named, named_instance
from ato_gym.instances.schema import parse_instance
from ato_gym.model.instance import Instance
from ato_gym.model.movement import SPLITS

MAX_FILE_BYTES = 16 * 2**20

InstanceLike = Instance | PathLike | Mapping[str, Any]


def load_instance(source: InstanceLike = "paper") -> Instance:
    """An instance from a built-in name, the path of a TOML or JSON file, or a mapping with the file's keys.

    Raises `InstanceError`, a `ValueError`, that names the key, the item and the remedy.
    """
    if isinstance(source, Instance):
        return source
    if isinstance(source, Mapping):
        return parse_instance(source)
    if not isinstance(source, str | os.PathLike):
        raise InstanceError(f"an instance is a built-in name, a path or a mapping, not {type(source).__name__}")
    if isinstance(source, str) and is_named(source):
        return named_instance(source)
    if not os.path.exists(source):
        hint = suggestion(source, BUILT_INS)
        raise InstanceError(f"{os.fspath(source)!r} is neither a file nor a built-in instance; {hint}")
    try:
        return parse_instance(read_mapping(source), Path(source).stem, Path(source).parent)
    except InputError as error:
        named = str(error).startswith((str(source), "cannot read"))
        raise InstanceError(str(error) if named else f"{source}: {error}") from None


def edited(instance: Instance, changes: Mapping[str, Any]) -> Instance:
    """`instance` with other values under dotted keys such as "costs.holding". None removes a key."""
    content = instance.to_dict()
    for key, value in changes.items():
        *tables, last = key.split(".")
        table = reduce(lambda outer, name: outer.setdefault(name, {}), tables, content)
        table.pop(last, None)
        table.update({} if value is None else {last: value})
    return parse_instance(content)


def with_split(instance: Instance, split: str) -> Instance:
    """`instance` on the "train" or the "test" dates of its history. One with no history is returned as it is."""
    if instance.history is None or instance.history.split == one_of("split", split, SPLITS):
        return instance
    content = instance.to_dict()
    content["demand"]["history"]["split"] = split
    return replace(instance, history=replace(instance.history, split=split), source=json.dumps(content))


def read_mapping(path: PathLike) -> dict[str, Any]:
    """The content of a TOML or JSON file, whichever it holds."""
    text = unicodedata.normalize("NFC", read_text(path, MAX_FILE_BYTES))
    if not text.strip():
        raise InputError(f"{path} is empty")
    is_json = text.lstrip().startswith("{") or Path(path).suffix.lower() == ".json"
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+),? column", str(error))
        lines = text.split("\n")[int(place[1]) - 1 :] if place else []
        quoted = f", which reads {lines[0].strip(' ')[:60]!r}" if lines else ""
        raise InputError(f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}{quoted}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold one JSON object")
    return content


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise ValueError(f"the key {key!r} appears twice")
        content[key] = value
    return content
