"""What happens to samples: cleaning, measures, recording and MQTT."""

from typing import TYPE_CHECKING, Any

from .errors import EntrowatchError
from .settings import Settings

if TYPE_CHECKING:
    from .analyzer import Analyzer
    from .readings import Reading

__all__ = ["Analyzer", "EntrowatchError", "Reading", "Settings"]


def __getattr__(name: str) -> Any:
    """The Analyzer brings numba with it, which `--help` and the window can do without."""
    if name in ("Analyzer", "Reading"):
        from . import analyzer

        return getattr(analyzer, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
