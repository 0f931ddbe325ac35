"""The handover page of a recording folder, or of a file."""

import math
from pathlib import Path

from msgspec.structs import replace

from ...devices.files import EegFile
from ...stream.bed.history import TrendStore
from ...stream.bed.state import Person, person_in
from ...stream.errors import EntrowatchError
from ...stream.events import make_event
from ...stream.measures.table import computed
from ...stream.messages import AskHistory, History, iso_time
from ...stream.pipeline import Note, Pipeline
from ...stream.readings import Reading
from ...stream.recording.archive import Archive
from ...stream.settings import Settings
from ..output.handover import POINTS, Handover, wanted
from ..output.progress import Progress
from .clock import Clock
from .from_file import shift_s

_NOTHING = "Nothing was recorded in that span. Check --from, --to and --timezone."


def of_folder(folder: Path, clock: Clock, within: tuple[float, float]) -> Handover:
    with Archive(folder) as archive:
        configs = archive.runs()
        if not configs or archive.latest_time() is None:
            raise EntrowatchError(f"{folder} holds no readings yet. Let it record for longer.")
        config = configs[-1]
        person = person_in(archive.recall, config, None) or Person()
        first = archive.next_time("readings") - config.settings["hop_s"]
        last = archive.last_time("readings")
        start, end = _span(within, first, max(last, archive.last_time("events", last + 86400)))
        events = archive.events(start, end, marks=True) + archive.events(marks=False)
    measures = computed(config.settings)
    store = TrendStore(config.settings["hop_s"], measures, folder)
    store.channels = config.channels
    history = replace(_answer(store, start, end, measures), events=events, more_events_until=None)
    return Handover(folder.resolve().name, person.subject, config.origin, start, end, measures, history, clock.at)


def of_file(
    file: EegFile, settings: Settings, clock: Clock, within: tuple[float, float], progress: Progress
) -> Handover:
    info = file.info
    if not info.dated:
        raise EntrowatchError(f"{info.name} has no date, which a handover needs. Leave out --handover.")
    measures = computed(settings.stored())
    store = TrendStore(settings.hop_s, measures, None)
    pipeline = Pipeline(info, settings, on_warning=progress.say)
    first, last = math.inf, -math.inf
    marks = []
    progress.begin(f"Analysing {info.name}", info.duration_s)
    for outputs in pipeline.through(file.chunks()):
        for output in outputs:
            if not isinstance(output, Reading | Note):
                continue
            at = pipeline.time_at(output.seconds) or 0.0
            at += shift_s(file, clock, at)
            if isinstance(output, Reading) and within[0] < at <= within[1]:
                first, last = min(first, at - settings.hop_s), at
                store.add(replace(output, time=iso_time(at)), stored=False)
                progress.advance(settings.hop_s)
            elif isinstance(output, Note) and output.code == "mark":
                marks.append(make_event("mark", output.data, at, output.seconds, "", len(marks)))
    start, end = _span(within, first, last)
    history = replace(_answer(store, start, end, measures), events=marks)
    return Handover(info.name, None, info.origin, start, end, measures, history, clock.at)


def _span(within: tuple[float, float], first: float, last: float) -> tuple[float, float]:
    start, end = max(within[0], first), min(within[1], last)
    if not start < end:
        raise EntrowatchError(_NOTHING)
    return start, end


def _answer(store: TrendStore, start: float, end: float, measures: list[str]) -> History:
    return store.answer(AskHistory("handover", end - start, POINTS, end, wanted(measures)))
