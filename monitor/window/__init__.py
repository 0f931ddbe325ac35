"""The live window, for one bed or a ward. It knows only what comes over MQTT.

The way in is `show`, or `ask_what_to_start`; until then, Qt is not imported.
Of `monitor`, it may import `client` and `output`.
"""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from .display import unavailable

if TYPE_CHECKING:
    from ...stream.mqtt.subscriber import Subscriber
    from .start import Fitter

__all__ = ["ask_what_to_start", "show", "unavailable"]


def show(subscriber: "Subscriber", bed: str | None, should_stop: Callable[[], bool], screenshot: Path | None) -> None:
    """Run the window on the main thread until it is closed or `should_stop()`. With no bed, show the ward."""
    from .loop import run

    run(subscriber, bed, should_stop, screenshot)


def ask_what_to_start(
    streams: Callable[[], dict[str, str]],
    headsets: list[str],
    problem: str,
    in_range: Callable[[], dict[tuple[str, ...], str]] | None = None,
    fitting: "Fitter | None" = None,
) -> list[str]:
    """Run the start screen, and return the arguments of the chosen command, or none if it was closed."""
    from .start import ask

    return ask(streams, headsets, problem, in_range or dict, fitting)
