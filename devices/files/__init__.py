"""EEG files, recognised by content and read in pieces."""

from .eegfile import EegFile
from .recognise import open_file

__all__ = ["EegFile", "open_file"]
