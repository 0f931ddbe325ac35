"""Show progress: as a bar on a terminal, and elsewhere as a line now and then."""

import time
from typing import Self

from rich import progress
from rich.console import Console

from .console import printable, say

_EVERY_S = 10.0


class Progress:
    def __init__(self) -> None:
        console = Console(stderr=True, soft_wrap=True)
        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            console=console,
            transient=True,
            disable=not console.is_terminal,
        )
        self._said_at = time.monotonic()

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def begin(self, text: str, total: float | None) -> None:
        for task in self._bar.task_ids:
            self._bar.remove_task(task)
        self._bar.add_task(printable(text), total=total)

    def advance(self, amount: float = 1) -> None:
        task = self._bar.tasks[-1]
        self._bar.advance(task.id, amount)
        if self._bar.disable and not task.finished and time.monotonic() - self._said_at > _EVERY_S:
            self.say(f"{task.description}: {task.percentage:.0f}%" if task.total else task.description)

    def say(self, line: str) -> None:
        """Print a line, above the bar if there is one."""
        self._said_at = time.monotonic()
        if self._bar.live.is_started:
            self._bar.console.out(printable(line), highlight=False)
        else:
            say(printable(line))
