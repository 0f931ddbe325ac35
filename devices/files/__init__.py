"""EEG files, recognised by content and read in pieces."""
