"""Finds what is wrong with this computer, a headset or a stream, and says what to do.

The ways in are `computer.examine` and `signal.listen`. Of `monitor`, it may import `client`, `live` and `window`.
"""
