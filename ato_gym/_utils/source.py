"""The hash of the source that compiled kernels and solved results are kept under."""

import hashlib
import re
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^[ \t]*from (ato_gym\.[\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def code_version(module: str) -> str:
    """A hash of a module's source and of all that it imports from this package, directly or not, lazily or not."""
    sources: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in sources:
            sources[name], imported = _read(name)
            waiting += imported
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()


@cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """A module's source and the modules that it imports. A name that is no module has neither."""
    place = _ROOT.joinpath(*module.split("."))
    files = [file for file in (place.with_suffix(".py"), place / "__init__.py") if file.is_file()]
    source, imported = b"".join(file.read_bytes() for file in files), []
    for home, names in _IMPORT.findall(source):
        imported.append(home.decode())
        if _ROOT.joinpath(*home.decode().split(".")).is_dir():  # A name from a package may itself be a module.
            imported += [f"{home.decode()}.{name}" for name in re.findall(r"\w+", names.decode())]
    return source, imported
