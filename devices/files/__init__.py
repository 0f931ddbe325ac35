"""Read EEG files in pieces, with one reader for each format. A format is recognised by its content.

The entry point is `open_file`. It may import `table`, the table of headsets, and from `stream` the shared types
and `recording`.
"""

from .eegfile import EegFile
from .recognise import open_file

__all__ = ["EegFile", "open_file"]
