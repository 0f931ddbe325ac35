"""The recording folder: raw EEG in BDF+, readings in SQLite."""
