"""entrowatch: EEG complexity, live and from files. For research use only: it never states a diagnosis.

`analyze` turns recordings into a table, `study` gives its statistics, and `methods` describes both for a paper.
`Analyzer` takes samples as they come. The measures themselves are in `entrowatch.stream.measures`.
Each name is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .monitor.feeds import live, subscribe
    from .monitor.offline.changes import find_changes
    from .monitor.offline.from_python import analyze
    from .monitor.offline.methods import methods
    from .monitor.study.from_python import study
    from .stream import Analyzer, EntrowatchError, Hints, Settings

    __version__: str

__all__ = [
    "Analyzer",
    "EntrowatchError",
    "Hints",
    "Settings",
    "analyze",
    "find_changes",
    "live",
    "methods",
    "study",
    "subscribe",
]
_MODULES = {
    **dict.fromkeys(("Analyzer", "EntrowatchError", "Hints", "Settings"), ".stream"),
    **dict.fromkeys(("live", "subscribe"), ".monitor.feeds"),
    "analyze": ".monitor.offline.from_python",
    "find_changes": ".monitor.offline.changes",
    "methods": ".monitor.offline.methods",
    "study": ".monitor.study.from_python",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module(".stream.version", __name__).VERSION
    if name in _MODULES:
        found = getattr(import_module(_MODULES[name], __name__), name)
        if name in ("analyze", "Analyzer", "live"):
            import_module(".monitor.offline.compiling", __name__).announce_compiling()
        return found
    if name in ("devices", "stream", "monitor"):
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
