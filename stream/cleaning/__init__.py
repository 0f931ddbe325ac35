"""Turns raw samples into cleaned ones, and marks every sample that is unusable.

Start at `cleaner.Cleaner`, which calls the other files in turn. It may import `measures` and the shared types.
"""
