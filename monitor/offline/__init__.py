"""The commands `analyze`, `export` and `recompute`, and their counterparts in Python.

The entry points are `analyze.analyze` and `export.export`. Of `monitor`, it may import `output`.
"""
