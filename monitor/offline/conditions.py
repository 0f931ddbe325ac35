"""The conditions that a recording's annotations name, and the stretches that each covers."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from ...stream.errors import EntrowatchError
from ...stream.recording.bdf import PADDING
from ...stream.source import Labelled, Marker
from .annotations import Annotations
from .stretches import Stretch

_SLACK_S = 0.05
_SHORTEST_S = 0.5  # A label that lasts for less is a trigger's pulse, and counts as having no length.


class Conditions:
    """A recording's conditions. An annotation with no length lasts until the next, and touching ones are joined."""

    def __init__(self, name: str, annotations: Annotations, with_incidental: bool) -> None:
        markers = [marker for marker in annotations.markers if with_incidental or not marker.incidental]
        self._stretches = _stretches(markers, annotations.labelled)
        if not markers or not self._stretches:
            only_ours = len(markers) < len(annotations.markers)
            advice = "For events such as alarms, give --by event." if only_ours else "Leave out --by."
            raise EntrowatchError(f"{name} has no annotations or markers to group by. {advice}")

    @property
    def names(self) -> list[str]:
        return list(self._stretches)

    def stretches(self) -> list[Stretch]:
        """Return the stretches of all the conditions, each slightly extended to allow for the rounding of its end."""
        return [replace(one, end_s=one.end_s + _SLACK_S) for own in self._stretches.values() for one in own]

    def holding(self, start_s: float, end_s: float) -> Iterator[str]:
        for name, stretches in self._stretches.items():
            before = bisect_right(stretches, start_s + _SLACK_S, key=lambda stretch: stretch.start_s)
            if before and end_s <= stretches[before - 1].end_s + _SLACK_S:
                yield name

    def notes(self, window_s: float, adjustable: bool) -> list[str]:
        """Return a note on the conditions that are too short for a window, wholly or in part."""
        wholly = []
        partly = []
        for name, own in self._stretches.items():
            brief = sum(one.end_s - one.start_s + _SLACK_S < window_s for one in own)
            if brief == len(own):
                wholly.append(repr(name))
            elif brief:
                partly.append(f"{brief} of the {len(own)} stretches of {name!r}")
        brief = wholly + partly
        if not brief:
            return []
        names = ", ".join(brief[:5]) + (" and others" if len(brief) > 5 else "")
        advice = " Use a shorter --window." if adjustable else ""
        return [f"No window of {window_s:g} s fits into {names}.{advice}"]

    def notes_on_epochs(self, epoch_s: float) -> list[str]:
        """Warn where stretches are so short that epochs, which keep to their own grid, may well miss them."""
        lengths_s = [one.end_s - one.start_s for own in self._stretches.values() for one in own]
        tight = sum(epoch_s - _SLACK_S <= length_s < 2 * epoch_s for length_s in lengths_s)
        note = f"A protocol's epochs do not start with a condition, and may miss its {tight} shortest stretches."
        return [f"{note} Without --protocol, windows do."] if tight else []


def _stretches(markers: list[Marker], labelled: list[Labelled]) -> dict[str, list[Stretch]]:
    """Return each condition's stretches, in order of time. MNE's bad spans and splices are not conditions."""
    by_name: dict[str, list[Stretch]] = defaultdict(list)
    for label in labelled:
        by_name[label.text].append(Stretch(label.stamp, label.stamp + label.duration_s, label.text))
    lasting = {name for name, own in by_name.items() if any(s.end_s - s.start_s >= _SHORTEST_S for s in _joined(own))}
    by_name = defaultdict(list, {name: by_name[name] for name in lasting})
    marks = {PADDING} - {label.text for label in labelled}  # Padding has a length, and somebody's mark has none.
    markers = [marker for marker in markers if marker.text in marks or not _is_bookkeeping(marker.text)]
    starts = [*sorted(marker.stamp for marker in markers), math.inf]
    for marker in markers:
        if marker.text not in lasting:
            following = starts[bisect_right(starts, marker.stamp + _SLACK_S)]
            by_name[marker.text].append(Stretch(marker.stamp, following, marker.text))
    joined = {name: _joined(own) for name, own in by_name.items() if name in marks or not _is_bookkeeping(name)}
    return dict(sorted(joined.items(), key=lambda item: (item[1][0].start_s, item[1][0].end_s, item[0])))


def _is_bookkeeping(text: str) -> bool:
    return text.lower().startswith(("bad_", "bad boundary", "edge boundary", "new segment")) or text == "boundary"


def _joined(stretches: list[Stretch]) -> list[Stretch]:
    joined: list[Stretch] = []
    for stretch in sorted(stretches, key=lambda one: one.start_s):
        if joined and stretch.start_s <= joined[-1].end_s + _SLACK_S:
            earlier = joined.pop()
            stretch = replace(earlier, end_s=max(earlier.end_s, stretch.end_s))
        joined.append(stretch)
    return joined
