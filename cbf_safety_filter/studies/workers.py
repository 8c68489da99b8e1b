"""Where a campaign's flights are flown: on this machine's cores, or on a Dask cluster.

Both give rows as they finish, in any order, and fly again what a lost worker had in hand.
"""

import atexit
import contextlib
import itertools
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent import futures
from multiprocessing.connection import Connection
from typing import Any

from cbf_safety_filter.errors import ConfigError, require
from cbf_safety_filter.studies.campaign import Campaign
from cbf_safety_filter.studies.results import Row

_RESTARTS = 3  # of the pool, with no row in between
_CLUSTER_QUEUE = 4096  # flights handed to the scheduler at a time
_CONNECT_TIMEOUT = 10  # s
_campaign: Campaign  # in a worker process


def cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def fly_here(campaign: Campaign, seeds: Sequence[int], jobs: int) -> Generator[Row, None, None]:
    """Fly in ``jobs`` processes. They end with this one, however it ends."""
    if min(jobs, len(seeds)) <= 1:
        yield from map(campaign.row, seeds)
        return
    left, failures = dict.fromkeys(seeds), 0
    while left:
        try:
            with contextlib.closing(_fly_in_pool(campaign, list(left), jobs)) as rows:
                for row in rows:
                    del left[row.seed]
                    failures = 0
                    yield row
        except futures.BrokenExecutor as error:
            failures += 1
            if failures > _RESTARTS:
                remedy = "workers keep dying, perhaps for lack of memory; resume with fewer"
                raise ConfigError("jobs", jobs, remedy) from error


def _fly_in_pool(campaign: Campaign, seeds: list[int], jobs: int) -> Generator[Row, None, None]:
    context = multiprocessing.get_context("spawn")
    leash, handle = context.Pipe(duplex=False)
    pool = futures.ProcessPoolExecutor(
        min(jobs, len(seeds)), context, initializer=_start_worker, initargs=(campaign, leash)
    )
    waiting = iter(seeds)
    try:
        with _interrupt_deferred():
            flying = {pool.submit(_row, seed) for seed in itertools.islice(waiting, 2 * jobs)}
        while flying:
            done, flying = futures.wait(flying, return_when=futures.FIRST_COMPLETED)
            yield from (future.result() for future in done)
            flying.update(pool.submit(_row, seed) for seed in itertools.islice(waiting, len(done)))
    finally:
        handle.close()
        pool.shutdown()
        leash.close()


@contextlib.contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Processes started in here inherit a blocked SIGINT, and so leave Ctrl-C to their parent."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(campaign: Campaign, leash: Connection) -> None:
    def end_with_parent() -> None:
        leash.poll(None)
        os._exit(0)

    global _campaign
    _campaign = campaign
    threading.Thread(target=end_with_parent, daemon=True).start()
    atexit.register(os._exit, 0)  # or libigl may report the trees that are left as leaks


def _row(seed: int) -> Row:
    return _campaign.row(seed)


def fly_on_cluster(
    campaign: Campaign, seeds: Sequence[int], scheduler: str, tell: Callable[[str], object]
) -> Generator[Row, None, None]:
    """Fly on the Dask scheduler at that address. Its workers need this package, but no files."""
    distributed = require("distributed", "dask")
    try:
        if not scheduler.strip():
            raise ValueError("it is empty")
        client = distributed.Client(scheduler, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:
        remedy = f"give the address of a running Dask scheduler, such as tcp://host:8786 ({error})"
        raise ConfigError("scheduler", scheduler, remedy) from error
    with client:
        if not client.nthreads():
            tell(f"Waiting for a worker to join {scheduler}.")
        # A task, unlike scattered data, is made again when the workers that held it are lost.
        shared = client.submit(_same, campaign, pure=False)

        def submit(seed: int) -> Any:
            return client.submit(Campaign.row, shared, seed, pure=False)

        waiting = iter(seeds)
        flying = distributed.as_completed(
            map(submit, itertools.islice(waiting, _CLUSTER_QUEUE)), loop=client.loop
        )
        try:
            for future in flying:
                yield future.result()
                flying.update(map(submit, itertools.islice(waiting, 1)))
        except (futures.CancelledError, distributed.KilledWorker, ImportError, OSError) as error:
            remedy = f"the cluster failed ({error}); mend it and run the same command to resume"
            raise ConfigError("scheduler", scheduler, remedy) from error


def _same(campaign: Campaign) -> Campaign:
    return campaign
