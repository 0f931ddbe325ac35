"""Run jobs in local processes or on a Dask cluster. Both yield each job with its error text, or None."""

import multiprocessing
import os
import signal
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from ...stream.errors import EntrowatchError
from .job import FileJob, run

T = TypeVar("T")
Outcomes = Iterator[tuple[FileJob, str | None]]
_DIED = "The process that worked on it died, perhaps for lack of memory. Try it alone, or lower --jobs."
_CONNECT_S = 10


def in_processes(
    jobs: Sequence[T], count: int, on_progress: Callable[[T, float], None], work: Callable[..., str | None] = run
) -> Iterator[tuple[T, str | None]]:
    """Run the jobs in up to `count` processes, and try a job once more if its process dies.

    This is not a pool, which one death would break. Each process has one job at a time, so only that job is hit.
    """
    context = multiprocessing.get_context("spawn")
    waiting = deque(jobs)
    retried = set()
    processes: dict[Any, BaseProcess] = {}
    busy: dict[Any, T] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < count:
                pipe = next((pipe for pipe in processes if pipe not in busy), None)
                if pipe is None:
                    pipe, child_end = context.Pipe()
                    processes[pipe] = context.Process(target=_worker_loop, args=(child_end, work), daemon=True)
                    processes[pipe].start()
                    child_end.close()
                busy[pipe] = waiting.popleft()
                with suppress(OSError):  # A death shows when its answer is read.
                    pipe.send(busy[pipe])
            ready: list[Any] = wait(list(busy))
            for pipe in ready:
                try:
                    answer = pipe.recv()
                except (EOFError, OSError):
                    _stop_worker(pipe, processes.pop(pipe))
                    job = busy.pop(pipe)
                    if job in retried:
                        yield job, _DIED
                    else:
                        retried.add(job)
                        waiting.append(job)
                    continue
                if isinstance(answer, float):
                    on_progress(busy[pipe], answer)
                else:
                    yield busy.pop(pipe), answer
    finally:
        for pipe, process in processes.items():
            _stop_worker(pipe, process)


def _stop_worker(pipe: Connection, process: BaseProcess) -> None:
    process.kill()
    process.join()
    pipe.close()


def _worker_loop(pipe: Connection, work: Callable[..., str | None]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then ends this process.
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(work(pipe.recv(), on_progress=pipe.send))


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent:
        parent.join()
        os._exit(1)


def on_cluster(jobs: Sequence[FileJob], address: str, say: Callable[[str], None]) -> Outcomes:
    """Run the jobs on Dask, which reassigns a dead worker's. Workers must see the files under the same paths."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise EntrowatchError("--scheduler needs Dask. Install entrowatch with its extra `cluster`.") from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise EntrowatchError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give its address, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        if not client.nthreads():
            say(f"Waiting for a worker. Start one with `dask worker {address}`.")
        futures = {client.submit(run, job, key=f"entrowatch-{uuid.uuid4().hex}"): job for job in jobs}
        for future in as_completed(futures, loop=client.loop):
            try:
                failure = future.result()
            except KilledWorker:
                failure = _DIED
            except Exception as error:
                # A job's part outlives the worker and the scheduler, so it may be whole all the same.
                failure = None if futures[future].finished() else f"The cluster lost it: {error}"
            yield futures[future], failure
