"""Lab Streaming Layer: finding a stream, emptying it on threads of its own, and offering readings.

The way in is `inlet.Inlet`, and only `library` imports pylsl. It may import `timing` and the shared types.
"""

from .._moves import names_of_module

__getattr__ = names_of_module(__name__)
