"""A training run's folder, through which every learner saves.

One run at a time writes to it, and an agent there stays until its successor is finished.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ato_gym._utils.errors import InputError
from ato_gym._utils.files import PathLike, claim, read_arrays, write_file
from ato_gym.model.types import AnyArray

RECORD, WEIGHTS, GENERALIST, CHECKPOINT = "agent.json", "weights.npz", "generalist.json", "checkpoint.npz"
CHECKPOINT_FORMAT = 1
UNFINISHED = "unfinished"  # the subfolder in which a successor is trained
LOCK = ".lock"
_ALL = (CHECKPOINT, RECORD, WEIGHTS, GENERALIST)
Files = Mapping[str, str | bytes]  # contents by name, in the order of writing


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Hold `folder` against other runs. The system frees the lock if this process is killed."""
    claim([folder / LOCK], overwrite=True)
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"another run is writing to {folder}; wait for it to end, or choose another folder") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def run_folder(path: PathLike) -> Iterator["RunFolder"]:
    with exclusive(Path(path)):
        yield RunFolder(Path(path))


class RunFolder:
    """Made by `run_folder`. Until the run is finished it is kept in `draft`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.draft = path / UNFINISHED if (path / UNFINISHED / CHECKPOINT).is_file() else path

    def stopped_run(self) -> dict[str, Any] | None:
        """The record of a run that was stopped here, if there is one."""
        try:
            record = read_arrays(self.draft / CHECKPOINT, CHECKPOINT_FORMAT)[0]
        except InputError:
            return None
        return record if self.draft != self.path or not is_finished(record) else None

    def begin(self, overwrite: bool) -> None:
        """Check that a new run may start here."""
        if not overwrite and (stopped := self.stopped_run()):
            raise InputError(
                f"{self.path} holds an unfinished run of {stopped.get('kind', 'the generalist')}; go on with --resume, "
                "or choose another folder"
            )
        claim([self.path / name for name in reversed(_ALL)], overwrite)
        if any((self.path / name).exists() for name in _ALL):
            self.draft = self.path / UNFINISHED

    def resume(self) -> tuple[dict[str, Any], dict[str, AnyArray]]:
        """The record and the learner's arrays of the latest run here."""
        if not (self.draft / CHECKPOINT).is_file():
            raise InputError(f"there is no checkpoint to resume from in {self.path}")
        past, arrays = read_arrays(self.draft / CHECKPOINT, CHECKPOINT_FORMAT)
        if is_finished(past):  # Training on raises the learning rate, so at first the agent gets worse.
            self.draft = self.path / UNFINISHED
        return past, arrays

    def keep(self, files: Files, finished: bool) -> None:
        """Store an agent and its checkpoint. The draft goes last, so a kill at any moment leaves a run to resume."""
        _replace_agent(self.draft, files)
        if finished and self.draft != self.path:
            _replace_agent(self.path, files)
            _replace_agent(self.draft, {})
            with suppress(OSError):  # It holds something of the user's.
                self.draft.rmdir()
            self.draft = self.path


def _replace_agent(folder: Path, files: Files) -> None:
    """Write `files`, and remove what is left of an earlier agent, which would be taken for this one."""
    for name, content in files.items():
        write_file(folder / name, content)
    for name in _ALL:
        if name not in files:
            (folder / name).unlink(missing_ok=True)


def is_finished(record: Mapping[str, Any]) -> bool:
    """From a checkpoint's record. The generalist's counts updates, and the others count steps."""
    if "done" in record:
        return bool(record["done"] >= record["run"]["updates"])
    return bool(record.get("steps", 0) >= record.get("settings", {}).get("steps", 0))
