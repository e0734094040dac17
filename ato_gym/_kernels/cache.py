"""Numba's cache of compiled code, made to notice every change of source and to survive damaged files.

Numba checks only a function's own file, but kernels call one another across files and take constants from the model.
So the stamp here covers every module of the package that the function's module imports, directly or not.
"""

import logging
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

from ato_gym._utils.source import code_version


class Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = code_version(function.__module__)
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (code := super().load_overload(signature, context)) is None:
            _say_why_it_waits()
        return code


@cache
def _say_why_it_waits() -> None:
    logging.getLogger("ato_gym").warning(
        "ato-gym: compiling, which takes 15 to 30 seconds; later runs reuse the result"
    )


class _CheckedFiles(IndexDataCacheFile):
    """What cannot be read back as it was written counts as absent. zlib is there for its checksum."""

    def save(self, key: Any, data: Any) -> None:
        with suppress(OSError):
            super().save(key, zlib.compress(self._dump((self._source_stamp, key, data)), level=0))

    def load(self, key: Any) -> Any:
        with suppress(Exception):
            *label, data = pickle.loads(zlib.decompress(super().load(key)))
            if label == [self._source_stamp, key]:
                return data
        return None

    def _load_index(self) -> dict[Any, str]:
        with suppress(Exception):
            return dict(super()._load_index())
        return {}
