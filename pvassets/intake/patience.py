"""Waiting for a remote system for so long, and no longer."""

import queue
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from typing import Any, TypeVar

T = TypeVar("T")


def patiently(items: Generator[T, None, None], seconds: float) -> Iterator[T]:
    """The items, or TimeoutError once one takes longer than `seconds`.

    They are made in a thread of their own, one at a time as they are asked for. Drivers differ in which of their calls
    can time out, and a thread that hangs does not keep the process alive.
    """
    asked: queue.SimpleQueue[bool] = queue.SimpleQueue()
    answers: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()

    def serve() -> None:
        with closing(items):
            while asked.get():
                try:
                    answers.put((next(items), None))
                except BaseException as error:
                    answers.put((None, error))

    threading.Thread(target=serve, daemon=True).start()
    try:
        while True:
            asked.put(True)
            try:
                item, error = answers.get(timeout=seconds)
            except queue.Empty:
                raise TimeoutError(f"no answer within {seconds:g} s") from None
            if isinstance(error, StopIteration):
                return
            if error:
                raise error
            yield item
    finally:
        asked.put(False)


def within(seconds: float, function: Callable[[], T]) -> T:
    (result,) = patiently((function() for _ in range(1)), seconds)
    return result
