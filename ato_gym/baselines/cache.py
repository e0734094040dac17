"""Solved arrays kept on disk, in the folder $ATO_GYM_CACHE or the user's cache. It may be deleted at any time."""

import hashlib
import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from platformdirs import user_cache_path

from ato_gym._utils.errors import InputError
from ato_gym._utils.files import read_arrays, write_arrays
from ato_gym._utils.source import code_version
from ato_gym.model.instance import Instance
from ato_gym.model.types import AnyArray

_FORMAT = 1


def cached(solve: Callable[..., Mapping[str, Any]], instance: Instance, *settings: Any) -> dict[str, AnyArray]:
    """The named numbers of `solve(instance, *settings)`, as arrays, from disk if the same code has solved the same."""
    path = cache_path(solve, instance, *settings)
    with suppress(InputError):  # Not there yet, or damaged.
        return read_arrays(path, _FORMAT)[1]
    arrays = {name: np.asarray(value) for name, value in solve(instance, *settings).items()}
    keep(path, lambda: write_arrays(path, {"format": _FORMAT}, arrays))
    return arrays


def cache_path(solve: Callable[..., Any], instance: Instance, *settings: Any) -> Path:
    """Where the result of `solve(instance, *settings)` belongs. Settings are plain values, told apart by `repr`."""
    key = repr((solve.__module__, solve.__qualname__, settings, code_version(solve.__module__)))
    digest = hashlib.sha256(instance.exact_content + key.encode()).hexdigest()[:32]
    folder = Path(os.environ.get("ATO_GYM_CACHE") or user_cache_path("ato-gym"))
    return folder / f"{solve.__name__.strip('_<>')}-{digest}.npz"


def keep(path: Path, write: Callable[[], object]) -> None:
    """Call `write`, which stores `path`. A cache that cannot be written costs time only, so that is a warning."""
    try:
        write()
    except (InputError, OSError):
        warnings.warn(f"cannot keep results in {path.parent}; set ATO_GYM_CACHE to a folder", stacklevel=2)
