"""Splits leads into groups, one for each thread."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

T = TypeVar("T")


class ChannelGroups:
    def __init__(self, leads: int, threads: int) -> None:
        count = min(leads, threads)
        edges = [-(-leads * k // count) for k in range(count + 1)]
        self.leads = [slice(start, stop) for start, stop in pairwise(edges)]
        """The leads of each group."""
        self._pool = ThreadPoolExecutor(count - 1, "leads") if count > 1 else None

    def map(self, work: Callable[[int], T], in_parallel: bool = True) -> list[T]:
        """Call `work` with each group's number, and return the results in that order."""
        if self._pool is None or not in_parallel:
            return [work(group) for group in range(len(self.leads))]
        others = [self._pool.submit(work, group) for group in range(1, len(self.leads))]
        return [work(0), *(other.result() for other in others)]
