"""A stand-in for logind on a D-Bus of its own, for the real `systemd-inhibit` and `busctl`."""

import os

from dbus_fast import Message, MessageType, Variant

from .bluez import PrivateBus


class Logind(PrivateBus):
    names = ("org.freedesktop.login1",)

    def __init__(self, allows, lid="suspend"):
        self.allows, self.lid = allows, lid
        self.granted = 0

    def __enter__(self):
        self._lock = os.open(os.devnull, os.O_RDONLY)
        return super().__enter__()

    def __exit__(self, *_):
        super().__exit__()
        os.close(self._lock)

    def _handle(self, message):
        if message.message_type is not MessageType.METHOD_CALL:
            return None
        if message.member == "Get":
            value = self.lid if message.body[1] == "HandleLidSwitch" else ""
            return Message.new_method_return(message, "v", [Variant("s", value)])
        if not self.allows:
            return Message.new_error(message, "org.freedesktop.DBus.Error.AccessDenied", "Access denied")
        self.granted += 1
        return Message.new_method_return(message, "h", [0], unix_fds=[self._lock])
