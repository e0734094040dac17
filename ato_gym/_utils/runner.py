"""Independent tasks on joblib or on a Ray cluster, with identical results and resumption after an interruption."""

import hashlib
import json
import os
import socket
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from ato_gym import __version__
from ato_gym._utils.errors import AtoError, InputError, whole_number
from ato_gym._utils.files import PathLike, read_json, to_json, write_file
from ato_gym._utils.progress import progress_bar

FORMAT = 1
_RETRIES = 3  # of a task whose worker dies
_CONNECT_SECONDS = 10


@dataclass(frozen=True)
class Task:
    """A call of a module-level function. Its arguments and result are JSON, and it reads and writes no file."""

    function: Callable[..., Any]
    arguments: dict[str, Any]

    @property
    def key(self) -> str:
        """Changes with the function, any argument and the release, so a stale result is never taken for this one."""
        call = [self.function.__module__, self.function.__qualname__, self.arguments, __version__]
        return hashlib.sha256(json.dumps(call, sort_keys=True).encode()).hexdigest()[:24]


def run_tasks(
    tasks: Sequence[Task],
    store: PathLike | None = None,
    *,
    jobs: int | None = None,
    ray: str | None = None,
    progress: str | None = None,
) -> list[Any]:
    """The tasks' results, in order. Each is kept in the folder `store` as it ends, and not computed again.

    jobs: local processes; one per core by default.
    ray: a running cluster's address, or "local" to start one on this machine's loopback interface.
    progress: the label of a progress bar, if one is wanted.
    """
    jobs = None if jobs is None else whole_number("jobs", jobs, 1)
    unique = {task.key: task for task in tasks}
    results: dict[str, Any] = {}
    if store is not None:
        for key in unique:
            with suppress(InputError, KeyError):  # Not there yet, or damaged: compute it.
                results[key] = read_json(Path(store) / f"{key}.json", FORMAT)["result"]
    waiting = [task for key, task in unique.items() if key not in results]
    with progress_bar(bool(progress), progress or "", len(unique), "task", len(results)) as bar:
        if waiting:
            with closing(_on_joblib(waiting, jobs) if ray is None else _on_ray(waiting, ray, jobs)) as finished:
                for key, text in finished:
                    if store is not None:
                        write_file(Path(store) / f"{key}.json", text)
                    results[key] = json.loads(text)["result"]
                    bar.update()
    return [results[task.key] for task in tasks]


def _execute(task: Task) -> tuple[str, str]:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):  # Sums then have one order, whatever the machine's core count.
        result = task.function(**task.arguments)
    return task.key, to_json({"format": FORMAT, "arguments": task.arguments, "result": result})


def _on_joblib(tasks: Sequence[Task], jobs: int | None) -> Generator[tuple[str, str], None, None]:
    from joblib import Parallel, cpu_count, delayed, parallel_config
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    with parallel_config("loky", inner_max_num_threads=1):
        parallel = Parallel(min(jobs or cpu_count(), len(tasks)), return_as="generator_unordered", batch_size=1)
        try:
            yield from parallel(delayed(_execute)(task) for task in tasks)
        except TerminatedWorkerError:
            raise AtoError("a worker process died, perhaps for lack of memory; run again to resume") from None


def start_local_ray(cores: int | None = None) -> None:
    """Start Ray for this process, listening on 127.0.0.1 only, with no dashboard and no usage reports."""
    import ray

    with _on_loopback():
        ray.init("local", num_cpus=cores, include_dashboard=False, log_to_driver=False, _node_ip_address="127.0.0.1")


@contextmanager
def _on_loopback() -> Iterator[None]:
    """Ray has no public switch for these. Where one of its private names has moved, Ray is not started."""
    from unittest.mock import patch

    guards: tuple[Any, ...] = (
        patch.dict(os.environ, RAY_USAGE_STATS_ENABLED="0", RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0"),
        # Read once, on import. While it is true, Ray swaps a loopback address for the machine's public one.
        patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False),
        # With both switched off, Ray still starts the dashboard's process, which calls cloud metadata services.
        patch("ray._private.services.start_api_server", return_value=("", None)),
    )
    with ExitStack() as stack:
        try:
            for guard in guards:
                stack.enter_context(guard)
        except (AttributeError, ImportError):
            raise AtoError('this version of Ray cannot be kept to this machine; install the "ray" extra') from None
        yield


def _connect(address: str) -> None:
    import ray

    try:
        if address != "auto":  # Ray itself would try a dead address for minutes.
            place = urlsplit(address if "://" in address else f"//{address}")
            if not place.hostname or not place.port:
                raise ValueError("give HOST:PORT, ray://HOST:PORT, auto or local")
            socket.create_connection((place.hostname, place.port), _CONNECT_SECONDS).close()
        ray.init(address, log_to_driver=False)
    except (OSError, ValueError, RuntimeError, ImportError) as error:
        raise InputError(f"cannot reach a Ray cluster at {address}: {error}") from None


def _on_ray(tasks: Sequence[Task], address: str, jobs: int | None) -> Generator[tuple[str, str], None, None]:
    if find_spec("ray") is None:
        raise InputError('running on Ray needs the "ray" extra: pip install ".[ray]" in a checkout of ato-gym')
    import ray

    ours = not ray.is_initialized()  # A connection that the caller made is used, and left open.
    if ours and address == "local":
        start_local_ray(jobs)
    elif ours:
        _connect(address)
    running: dict[Any, str] = {}
    try:
        remote = ray.remote(num_cpus=1, max_retries=_RETRIES)(_execute)
        running = {remote.remote(task): task.key for task in tasks}
        while running:
            (done,), _ = ray.wait(list(running))
            key, text = ray.get(done)
            if key != running.pop(done):
                raise AtoError(f"a Ray worker has another release of ato-gym; install {__version__} on every node")
            yield key, text
    except ray.exceptions.RayTaskError as error:
        raise error.cause from error
    except ray.exceptions.RayError as error:
        raise AtoError(f"Ray could not finish a task ({type(error).__name__}); run again to resume") from error
    finally:
        if ours:
            ray.shutdown()
        else:
            for reference in running:
                ray.cancel(reference)
