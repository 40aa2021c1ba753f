"""Sharing large array work between two cores. NumPy and Polars release the interpreter's lock for it."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def two_at_a_time(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`function` of each item, in order."""
    if len(items := list(items)) == 1:
        return [function(items[0])]
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(function, items))
