"""Reading users' text however it was saved, and writing files so that nothing is lost."""

import json
import os
import shutil
import uuid
import warnings
import zipfile
from collections.abc import Iterable, Mapping
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from ato_gym._utils.errors import InputError

PathLike = str | os.PathLike[str]

_MAX_ARRAY_BYTES = 2 * 2**30
# A table has few words to go by. With more code pages to choose from, Western accents are taken for other scripts.
_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "gb18030", "cp932", "cp949"]


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 2**20} MB")
    return data


def read_text(path: PathLike, limit: int, encoding: str | None = None, flag: str = "") -> str:
    """A file's text with plain line ends. A guessed code page is named in a warning, with the `flag` that sets it."""
    import chardet

    data = read_bytes(path, limit)
    remedy = f"name its encoding with {flag}" if flag else "save it as UTF-8"
    if encoding is None:
        encoding = chardet.detect(data, max_bytes=limit, include_encodings=_ENCODINGS, compat_names=False)["encoding"]
        if encoding is None:
            raise InputError(f"{path} is not a text file; if it is one, {remedy}")
        if not (encoding.startswith("utf") or data.isascii()):
            warnings.warn(f"{path} is not UTF-8 and was read as {encoding}; if names are wrong, {remedy}", stacklevel=2)
    try:
        text = data.decode(encoding)
    except (UnicodeDecodeError, LookupError):
        raise InputError(f"{path} is not {encoding} text; {remedy}") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def write_file(path: PathLike, content: str | bytes) -> None:
    """Write `path` whole or not at all, creating its folder. Text is UTF-8."""
    path = Path(os.path.realpath(path))  # A link keeps pointing at its file.
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name[:40]}.{uuid.uuid4().hex[:8]}.part")
    try:
        with open(draft, "wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if path.is_file():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def claim(paths: Iterable[PathLike], overwrite: bool = False) -> None:
    """Check, before any long work, that `paths` can be written and replace nothing unasked."""
    for path in map(Path, paths):
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is {'a folder' if path.is_dir() else 'not a regular file'}; name a file")
        if path.exists() and not overwrite:
            raise InputError(f"{path} already exists; choose another place, or pass --overwrite to replace it")
        parent = next(folder for folder in path.absolute().parents if folder.exists())
        if not parent.is_dir() or not os.access(parent, os.W_OK):
            raise InputError(f"cannot write {path}: {parent} is not a writable folder")


def to_json(value: Any) -> str:
    """Strict JSON, with NumPy values as plain ones."""
    return json.dumps(value, indent=1, allow_nan=False, ensure_ascii=False, default=lambda item: item.tolist()) + "\n"


def read_json(path: PathLike, newest_format: int) -> dict[str, Any]:
    """A JSON object that the package stored, whose `format` this release knows."""
    return _stored_object(read_text(path, 256 * 2**20, "utf-8"), path, newest_format)


def _stored_object(text: str, path: PathLike, newest_format: int) -> dict[str, Any]:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(value, dict) or not isinstance(value.get("format"), int):
        raise InputError(f"{path} has no format number, so ato-gym did not write it")
    if value["format"] > newest_format:
        raise InputError(f"{path} has format {value['format']}, newer than this release reads; upgrade ato-gym")
    return value


def write_arrays(path: PathLike, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """Store numeric arrays and a JSON header, which holds `format`, in one .npz file."""
    write_file(path, to_npz(header, arrays))


def to_npz(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> bytes:
    buffer = BytesIO()
    np.savez_compressed(buffer, header=np.frombuffer(to_json(header).encode(), np.uint8), **arrays)
    return buffer.getvalue()


def read_arrays(path: PathLike, newest_format: int) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and arrays of `write_arrays`. Nothing is unpickled."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_ARRAY_BYTES:
                raise ValueError("it unpacks to more than 2 GB")
        with np.load(path, allow_pickle=False) as stored:
            arrays = {name: stored[name] for name in stored.files}
        text = arrays.pop("header").tobytes().decode()
    except Exception as error:  # A damaged archive fails in many ways, and each means the same to the user.
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    return _stored_object(text, path, newest_format), arrays
