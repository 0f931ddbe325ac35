"""The page for a phone. Like the window, it knows only what comes over MQTT.

The way in is `server.WebPage`. Of `monitor`, it may import `client` and `output`.
"""
