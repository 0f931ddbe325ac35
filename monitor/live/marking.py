"""Puts a mark on a bed's timeline, and waits until the bed says that it is there."""

import time
from collections.abc import Callable

from ...stream.errors import EntrowatchError
from ...stream.messages import MAX_TEXT, AddMark
from ...stream.mqtt.address import Broker
from ...stream.mqtt.subscriber import Subscriber
from ..client.beds import Beds
from ..client.state import BedState

_ADVICE = "Check --bed, and that `entrowatch watch` runs."


def add_mark(broker: Broker, name: str | None, text: str) -> str:
    """Make a mark, and return what to tell the user.

    With no bed named there must be just one running, so that a mark never lands on the wrong person.
    """
    text = text.strip().encode(errors="replace").decode()
    if not 0 < len(text) <= MAX_TEXT:
        raise EntrowatchError(f"A mark needs 1 to {MAX_TEXT} characters, not {len(text)}.")
    with Subscriber(broker, name) as subscriber:
        subscriber.follow_waveforms(())
        subscriber.tried.wait(8)
        if not subscriber.connected:
            raise EntrowatchError(f"The mark was not made. {subscriber.problem} Is `entrowatch watch` running?")
        beds = Beds(subscriber, time.monotonic())
        _follow(beds, 4.0 if name else 1.0, until=lambda: name and beds.get(name).status)
        bed = beds.get(name) if name else _only_bed(beds, broker)
        request = beds.commands.send(bed, AddMark(text))
        _follow(beds, 10.0, until=lambda: request.outcome and not subscriber.unsent)
    outcome = request.outcome
    if outcome and outcome.state == "sent":
        return f"Sent to {bed.name}, whose older release confirms no command: {text}"
    if outcome and outcome.state == "refused":
        raise EntrowatchError(f"Bed {bed.name!r} refused the mark: {outcome.reason}.")
    if not (outcome and outcome.answer):
        raise EntrowatchError(f"Bed {bed.name!r} did not confirm the mark. {_ADVICE}")
    told = f"Marked on {bed.name} at {outcome.answer.time}: {outcome.answer.text}"
    if bed.status and bed.status.recording == "stopped":
        told += "\nIts recording has stopped. The mark is held, and is saved only if recording resumes before it ends."
    return told


def _only_bed(beds: Beds, broker: Broker) -> BedState:
    running = [bed for bed in beds.present if bed.reachable]
    if len(running) != 1:
        names = ", ".join(sorted(bed.name for bed in running))
        found = f"these beds are running: {names}. Choose with --bed" if running else "no bed is running"
        raise EntrowatchError(f"The mark was not made: on {broker}, {found}.")
    return running[0]


def _follow(beds: Beds, seconds: float, until: Callable[[], object]) -> None:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline and not until():
        time.sleep(0.02)
        beds.poll(time.monotonic(), lambda *_: None)
