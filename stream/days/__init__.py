"""Days, nights and checks: their bounds, their summaries, their lost time, the usual range, and words for them.

The way in is `folder.FolderDays`. It may import `recording`, the table of measures and the shared types.
"""
