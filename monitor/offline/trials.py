"""Which events start a trial, and how long a trial lasts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ...stream.errors import EntrowatchError
from ...stream.setting_fields import Option
from ...stream.settings import Settings
from ...stream.source import Marker

ANY_TRIGGER = "stim"
_SHORTEST_S = 1.0
_LONGEST_S = 3600.0


@dataclass(frozen=True)
class Trials:
    """The events that start trials. A trial lasts from `tmin` to `tmax` seconds after its event."""

    events: tuple[str, ...]
    tmin: float
    tmax: float
    given: tuple[Marker, ...] = ()
    """The events themselves, in seconds from the first sample, where the caller has them."""

    @classmethod
    def of(cls, events: Any, tmin: Any, tmax: Any, given: tuple[Marker, ...] = ()) -> "Trials | None":
        """Check the user's arguments. With no events, there are no trials."""
        if events is None and not given:
            if tmin is not None or tmax is not None:
                raise EntrowatchError("--tmin and --tmax count from an event. Name it with --events.")
            return None
        if tmax is None:
            raise EntrowatchError("--events needs --tmax, the seconds after an event at which its trial ends.")
        start_s = Option("tmin", "", low=-_LONGEST_S, high=_LONGEST_S).parse(tmin or 0.0)
        end_s = Option("tmax", "", low=-_LONGEST_S, high=_LONGEST_S).parse(tmax)
        if not _SHORTEST_S <= round(end_s - start_s, 6) <= _LONGEST_S:
            raise EntrowatchError(
                f"A trial must last from {_SHORTEST_S:g} to {_LONGEST_S:g} s, not {end_s - start_s:g} s "
                "(from --tmin to --tmax)."
            )
        names = () if given else Option("events", "", tuple).parse(events)
        if not (names or given):
            raise EntrowatchError("--events needs the name of an annotation or of a trigger channel.")
        return cls(names, start_s, end_s, given)

    def fitted(self, settings: Settings, given: Mapping[str, Any]) -> Settings:
        """Return the settings with a window as long as a trial, unless the user has `given` a window."""
        length_s = round(self.tmax - self.tmin, 6)
        if "window_s" not in given:
            return replace(settings, window_s=length_s, hop_s=min(settings.hop_s, length_s))
        if settings.window_s > length_s:
            raise EntrowatchError(f"--window {settings.window_s:g} is longer than a trial, which lasts {length_s:g} s.")
        return settings

    def among(self, markers: list[Marker], name: str) -> tuple[list[Marker], list[str]]:
        """Return the events that start a trial, in order, and notes. `name` is the recording's."""
        if self.given:
            return list(self.given), []
        by_event = {event: _named(event, markers) for event in self.events}
        absent = ", ".join(repr(event) for event, found in by_event.items() if not found)
        chosen = sorted(dict.fromkeys(one for found in by_event.values() for one in found), key=lambda one: one.stamp)
        if not chosen:
            names = list(dict.fromkeys(repr(marker.text[:40]) for marker in markers))
            there = f"It has {', '.join(names[:20])}{' and more' * (len(names) > 20)}." if names else "It has none."
            raise EntrowatchError(f"{name} has no event {absent}. {there}")
        return chosen, [f"It has no event {absent}."] if absent else []


def _named(event: str, markers: list[Marker]) -> list[Marker]:
    """Find an event's markers by text or by a tag between slashes, as MNE does; else by trigger channel or code."""
    wanted = _plain(event)
    rules = (
        lambda marker: _plain(marker.text) == wanted or wanted in map(_plain, marker.text.split("/")),
        lambda marker: _plain(marker.channel) == wanted,
        lambda marker: _plain(marker.text) == _plain(f"{marker.channel}: {event}") and not marker.incidental,
        lambda marker: wanted == ANY_TRIGGER and marker.channel and not marker.incidental,
    )
    return next((found for rule in rules if (found := list(filter(rule, markers)))), [])


def _plain(text: str) -> str:
    return " ".join(text.casefold().split())
