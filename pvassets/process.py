"""Settings for the processes that pvassets starts itself."""

import atexit
import gc
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STOPPED = "Stopped. The next run finishes the work."
_is_ours = threading.Event()


def own_process() -> None:
    """This process is a pvassets command, and not a program that called one."""
    _is_ours.set()
    # After Ctrl-C this helper of Python's would complain of the pool that it then has to tidy.
    quiet = "ignore::UserWarning:multiprocessing.resource_tracker"
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, [os.environ.get("PYTHONWARNINGS"), quiet]))
    tune_process()


@contextmanager
def exit_at_interrupt() -> Iterator[None]:
    """Have Ctrl-C end our own process at once, which loses no more than a kill: nothing.

    Dagster swaps the signal's handler during a run, and Python calls none until native code returns. The wakeup
    socket hears of the signal regardless.
    """
    if not _is_ours.is_set():
        yield
        return
    heard, told = socket.socketpair()

    def watch() -> None:
        while number := heard.recv(1):
            if number[0] == signal.SIGINT:
                os.write(sys.stderr.fileno(), (("\n" if sys.stderr.isatty() else "") + STOPPED + "\n").encode())
                os._exit(130)

    told.setblocking(False)
    handler, wakeup = signal.signal(signal.SIGINT, lambda *_: None), signal.set_wakeup_fd(told.fileno())
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(wakeup)
        signal.signal(signal.SIGINT, handler)
        told.close()


@contextmanager
def deaf_to_interrupts() -> Iterator[None]:
    """Processes started meanwhile never hear Ctrl-C, and so print nothing of it. They end with their parent."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def tune_process() -> None:
    # Imports and Dagster's events make many lasting objects, which the collector would scan over and over.
    gc.set_threshold(100_000, 5, 5)
    atexit.register(gc.freeze)
    # The matrices are small, and the cores go to other sites. This must precede NumPy's import.
    for library in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(library, "1")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
