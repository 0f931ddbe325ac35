"""Where each sample belongs in time: gaps, clock steps and wall time.

The way in is `timeline.Timeline`. It may import only the shared types.
"""
