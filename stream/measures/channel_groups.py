"""Leads, dealt out among threads."""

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
        """Of each share."""
        self._pool = ThreadPoolExecutor(count - 1, "leads") if count > 1 else None

    def each(self, work: Callable[[int], T], worth_threads: bool = True) -> list[T]:
        """The work for each share, by its number, all at once."""
        if self._pool is None or not worth_threads:
            return [work(share) for share in range(len(self.leads))]
        others = [self._pool.submit(work, share) for share in range(1, len(self.leads))]
        return [work(0), *(other.result() for other in others)]
