"""Running beds beside a screen, the start screen's process, the terminal's table, and marks from the command line.

The way in is `screen.Screen`. Of `monitor`, it may import `client`, `window` and `output`.
"""

from ...stream._moves import names_of_module

__getattr__ = names_of_module(__name__)
