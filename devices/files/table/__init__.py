"""Text tables of samples, as devices and spreadsheets save them.

The entry point is `reader.open_table`. It may import the rest of `files`, the table of headsets, and the shared
types of `stream`.
"""

from ....stream._moves import names_of_module

__getattr__ = names_of_module(__name__)
