"""Running one task per bag on Dask."""

import logging
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from multiprocessing import resource_tracker
from pathlib import Path

import dask
from distributed import Client, LocalCluster, as_completed
from tqdm import tqdm

from traj_predictor.core.errors import InputError
from traj_predictor.core.schema import updated
from traj_predictor.evaluation.scoring.bag_scores import Job
from traj_predictor.evaluation.scoring.store import code_version
from traj_predictor.pipeline.setup import model_names
from traj_predictor.runtime.bundle import shipped_names

_log = logging.getLogger(__name__)
_LOOPBACK = "127.0.0.1"
_NO_PAGES: dict[str, list[str]] = {f"distributed.{who}.http.routes": [] for who in ("scheduler", "worker")}
_PATIENCE = 15  # s for a scheduler to answer

_Attempt = Callable[[Path, Job], bytes | str]


def on_dask(
    attempt: _Attempt, bags: Sequence[Path], job: Job, workers: int, scheduler: str | None
) -> Iterator[tuple[Path, bytes | str]]:
    """Yield each bag's outcome when ready. Without a scheduler, local workers run until this is closed."""
    logging.getLogger("distributed").setLevel(logging.ERROR)
    with ExitStack() as stack:
        if scheduler:
            client, job = stack.enter_context(_connected(scheduler)), _with_whole_paths(job)
            if not client.nthreads():
                _log.warning("the scheduler at %s has no workers yet: waiting for them", scheduler)
        else:
            scratch = stack.enter_context(tempfile.TemporaryDirectory())
            with _signals_held_back(), dask.config.set(_NO_PAGES):
                cluster = stack.enter_context(_local_cluster(workers, scratch))
                client = stack.enter_context(Client(cluster, set_as_default=False))
        # The largest first, so that no worker is left alone with it at the end.
        futures = {
            client.submit(
                _run, attempt, bag.resolve(), job, code_version(), pure=False, priority=_size(bag)
            ): bag
            for bag in bags
        }
        for future in as_completed(futures, loop=client.loop):
            if future.status == "error":
                yield futures[future], f"its worker failed: {future.exception()!r}"
            elif future.status == "finished":
                yield futures[future], future.result()
            else:
                raise InputError("the Dask scheduler was lost: run the command again to resume")
            future.release()


def _run(attempt: _Attempt, bag: Path, job: Job, version: str) -> bytes | str:
    if version != code_version():
        return "its worker has another version of traj_predictor: install the same one everywhere"
    tqdm.set_lock(threading.RLock())  # the default lock is a semaphore, which a stopped worker would leak
    return attempt(bag, job)


@contextmanager
def _signals_held_back() -> Iterator[None]:
    """Ctrl-C and SIGTERM take effect after the block, since a cluster that is half started cannot be closed.

    Processes that start in the block never get Ctrl-C, and are left for us to close in order.
    """
    resource_tracker.ensure_running()  # starting it later would unblock the signal
    noted: list[int] = []
    stops = (signal.SIGINT, signal.SIGTERM)
    handlers = {stop: signal.signal(stop, lambda number, _: noted.append(number)) for stop in stops}
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    if noted:
        signal.raise_signal(noted[0])


def _local_cluster(workers: int, scratch: str) -> LocalCluster:
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=_LOOPBACK,
        scheduler_port=0,
        # Dask serves HTTP even without a dashboard, and with no address given, on every interface.
        dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        worker_dashboard_address=None,
        memory_limit=0,
        local_directory=scratch,
        silence_logs=logging.CRITICAL,
    )


def _connected(address: str) -> Client:
    try:
        return Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}): give one such as tcp://HOST:8786"
        ) from error


def _with_whole_paths(job: Job) -> Job:
    """A scheduler's workers have working folders of their own."""

    def whole(name: str) -> str:
        path = Path(name).expanduser()
        return str(path.resolve()) if name and name not in shipped_names() and path.exists() else name

    names = model_names(job.settings) | {"map.file": job.settings.map.file}
    paths = {key: whole(name) for key, name in names.items()}
    against = replace(job.against, models=tuple((key, whole(name)) for key, name in job.against.models))
    return replace(job, settings=updated(job.settings, paths), against=against)


def _size(bag: Path) -> int:
    return sum(file.stat().st_size for file in (bag, *bag.glob("*")) if file.is_file())
