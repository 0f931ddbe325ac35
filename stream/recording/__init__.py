"""The recording folder: raw EEG in BDF+ files, and readings and events in a database.

`recorder.Recorder` writes one and `archive.Archive` reads one. It may import only the shared types.
"""
