"""The processes among which `pvassets run` shares its runs."""

import multiprocessing
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from importlib import import_module
from typing import Any, TypeVar

from pvassets.process import cores, deaf_to_interrupts, tune_process

T = TypeVar("T")


def _become_worker(threads: int) -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    # Threads beyond a process's share of the cores only wait for each other.
    os.environ.setdefault("POLARS_MAX_THREADS", str(threads))
    tune_process()


def _load(modules: tuple[str, ...]) -> None:
    for module in modules:
        import_module(module)


class Workers:
    """They start when they are first given something to do."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool: ProcessPoolExecutor | None = None

    @property
    def started(self) -> bool:
        return self._pool is not None

    def submit(self, function: Callable[..., T], *arguments: Any) -> Future[T]:
        if self._pool is None:
            threads = max(1, cores() // self.count)
            spawn = multiprocessing.get_context("spawn")
            self._pool = ProcessPoolExecutor(self.count, spawn, _become_worker, (threads,))
        with deaf_to_interrupts():
            return self._pool.submit(function, *arguments)

    def warm_up(self, *modules: str) -> None:
        """Have them import these, while this process does something else."""
        for _ in range(self.count):
            self.submit(_load, modules)

    def forget(self) -> None:
        """After one has died, which ends them all. New ones start when needed."""
        self._pool = None

    def stop(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
        self.forget()
