"""Messages over MQTT, and the embedded broker.

A bed speaks through `publisher.Publisher`, and a screen listens through `subscriber.Subscriber`. It may import
only the shared types.
"""
