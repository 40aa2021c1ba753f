"""Settings for the processes that pvassets starts itself."""

import atexit
import gc
import os
import threading


def tune_process() -> None:
    # Imports and Dagster's events make many lasting objects, which the collector would scan over and over.
    gc.set_threshold(100_000, 5, 5)
    atexit.register(gc.freeze)
    # The matrices are small, and the cores go to other sites. This must precede NumPy's import.
    for library in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(library, "1")


def become_worker() -> None:
    """Prepare a pool's process, so that it does not outlive a killed parent."""
    from multiprocessing import parent_process

    def watch() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    tune_process()
