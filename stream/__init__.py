"""What happens to samples: timing, cleaning, measures, recording and MQTT.

The way in is `Analyzer` for arrays, and `pipeline.Pipeline` for a source's chunks. The other files at this level
are the types that every package shares. Nothing here imports `devices` or `monitor`.
"""

import sys
from typing import TYPE_CHECKING, Any

from ._moves import OldPaths
from .errors import EntrowatchError
from .settings import Settings

if TYPE_CHECKING:
    from .analyzer import Analyzer
    from .readings import Reading
    from .source.hints import Hints

__all__ = ["Analyzer", "EntrowatchError", "Hints", "Reading", "Settings"]
sys.meta_path.append(OldPaths())  # pyright: ignore[reportArgumentType]


def __getattr__(name: str) -> Any:
    """Import a name when it is first used. `--help` can do without NumPy, and the window without numba."""
    if name == "Hints":
        from .source.hints import Hints

        return Hints
    if name in ("Analyzer", "Reading"):
        from . import analyzer

        return getattr(analyzer, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
