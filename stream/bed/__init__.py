"""One bed, live: its baseline, alarms, history and waveforms.

`bed.Bed` decides everything, and does no I/O. The way in is `session.Session`, which reads a source and has a
`runner.BedRunner` carry out what the bed decides. It may import the Pipeline, `recording`, `days` and `mqtt`.
"""

from .._moves import names_of_module

__getattr__ = names_of_module(__name__)
