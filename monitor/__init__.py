"""What people use: the command line, the live window, reports and studies.

The way in is `cli.main`. It may import `devices` and `stream`.
"""

from .. import stream as stream  # The import keeps the old paths of this package's modules importable.
