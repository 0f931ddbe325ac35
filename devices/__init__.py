"""Where samples come from: files, headsets and the simulator.

Each is a `stream.source.Source`, or a recording that `playback.Playback` makes into one. It may import `stream`.
"""

from .. import stream as stream  # The import keeps the old paths of this package's modules importable.
