"""A bed as any screen sees it, the words for it, and sending it a command. It uses no Qt.

The way in is `beds.Beds`. It may import `stream`, and nothing else of `monitor`.
"""
