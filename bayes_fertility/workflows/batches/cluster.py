"""Running jobs on Dask.

Dask would start as many tasks as a worker has threads, and a fit has threads of its own. So each job is
placed by name on a worker that is free, on a machine that has cores to spare.
"""

import logging
import time
from collections import Counter, deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

from bayes_fertility.common.progress import Progress
from bayes_fertility.errors import InputError
from bayes_fertility.inference.settings import available_cores
from bayes_fertility.workflows.batches.jobs import FAILED, Job, Outcome, run_job

ATTEMPTS = 2  # a survey that loses so many workers is taken to be the cause
CONNECT_SECONDS, WORKER_SECONDS, _POLL_SECONDS = 15.0, 300.0, 0.5
# Dask has its workers hand freed memory back to the system, so that every gradient asks for it anew.
_KEEP_MEMORY = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}


def require_dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            'A batch runs on Dask, which is not installed. Install it: pip install "dask[distributed]"'
        ) from None
    return distributed


def local_shape(cores: int, need: int, jobs: int) -> tuple[int, int]:
    """How many workers to start, and the threads of each, if a fit runs at least ``need`` threads."""
    workers = max(1, min(jobs, cores // need))
    return workers, cores // workers


@contextmanager
def connected(scheduler: str | None, cores: int | None, need: int, jobs: int) -> Iterator[Any]:
    """A client of that scheduler, or else of a cluster that listens only on this computer."""
    distributed = require_dask()
    with ExitStack() as stack:
        if scheduler is None:
            from dask import config

            stack.enter_context(config.set(_KEEP_MEMORY))
            workers, threads = local_shape(cores or available_cores(), need, jobs)
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=threads,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,  # an even share would stop one large survey among small ones
                silence_logs=logging.CRITICAL,
            )
            client = distributed.Client(stack.enter_context(cluster), set_as_default=False)
        else:
            try:
                client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, TypeError) as error:
                raise InputError(
                    f'No Dask scheduler answers at "{scheduler}" ({error}). Check the address, as in '
                    "tcp://127.0.0.1:8786, or leave it out to use this computer."
                ) from None
        stack.callback(client.close)
        yield client


def free_worker(threads: Mapping[str, int], busy: Collection[str], need: int) -> str | None:
    """An idle worker whose machine has room. A fit takes its worker's threads, and at least ``need``."""
    room: Counter[str | None] = Counter()
    for address, count in threads.items():
        room[_host(address)] += count - max(count, need) * (address in busy)
    working = set(map(_host, busy))
    for address in sorted(threads, key=lambda address: -threads[address]):
        host = _host(address)
        if address not in busy and (host not in working or room[host] >= max(threads[address], need)):
            return address
    return None


def _host(address: str) -> str | None:
    return urlsplit(address).hostname


def run_jobs(client: Any, jobs: Sequence[Job], need: int, progress: Progress) -> dict[str, Outcome]:
    """Every job's outcome. A lost worker's job goes to another, which takes it up from its checkpoint."""
    dispatch = _Dispatch(client, deque(jobs), need)
    seen = time.monotonic()
    try:
        while len(dispatch.outcomes) < len(jobs) and time.monotonic() - seen < WORKER_SECONDS:
            if threads := client.nthreads():
                seen = time.monotonic()
            dispatch.collect(threads)
            dispatch.assign(threads)
            stage = "Fitting the surveys" if threads else "Waiting for a worker"
            progress(stage, len(dispatch.outcomes), len(jobs))
            dispatch.wait()
        cause = f"The scheduler had no worker for {WORKER_SECONDS:.0f} s."
    except (OSError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and client.status == "running":
            raise
        cause = "The scheduler was lost."
    left = Outcome(FAILED, f"{cause} Run the same command again to go on.")
    return {job.name: dispatch.outcomes.get(job.name, left) for job in jobs}


class _Dispatch:
    def __init__(self, client: Any, waiting: deque[Job], need: int) -> None:
        self.client, self.waiting, self.need = client, waiting, need
        self.running: dict[str, tuple[Job, Any]] = {}  # by worker, with its future
        self.losses: Counter[str] = Counter()
        self.outcomes: dict[str, Outcome] = {}

    def assign(self, threads: Mapping[str, int]) -> None:
        while self.waiting and (address := free_worker(threads, self.running, self.need)):
            job = self.waiting.popleft()
            future = self.client.submit(run_job, job, threads[address], workers=[address], pure=False)
            self.running[address] = job, future

    def collect(self, threads: Mapping[str, int]) -> None:
        for address, (job, future) in list(self.running.items()):
            if address not in threads or future.cancelled():
                future.cancel()
                self._lost(job)
            elif not future.done():
                continue
            elif future.status == "error":
                cause = f"The worker could not run it ({future.exception()!r})."
                self.outcomes[job.name] = Outcome(FAILED, f"{cause} Install bayes-fertility there too.")
            else:
                try:
                    self.outcomes[job.name] = future.result(timeout=CONNECT_SECONDS)
                except TimeoutError:  # its worker has just gone
                    continue
            del self.running[address]

    def _lost(self, job: Job) -> None:
        self.losses[job.name] += 1
        if self.losses[job.name] < ATTEMPTS:
            self.waiting.append(job)
        else:
            message = f"{ATTEMPTS} workers died while fitting it. They may need more memory."
            self.outcomes[job.name] = Outcome(FAILED, message)

    def wait(self) -> None:
        futures = [future for _, future in self.running.values()]
        if not futures:
            time.sleep(_POLL_SECONDS * bool(self.waiting))
            return
        with self.client.as_current(), suppress(TimeoutError, require_dask().CancelledError):
            require_dask().wait(futures, _POLL_SECONDS, return_when="FIRST_COMPLETED")
