from contextlib import suppress
from dataclasses import replace

import edfio
import numpy as np
import pytest
from entrowatch.monitor.output.progress import Progress
from entrowatch.monitor.report.clock import Clock
from entrowatch.monitor.report.from_folder import from_folder
from entrowatch.monitor.report.hypnogram import STAGES, from_annotations, lay_on, read_scoring
from entrowatch.monitor.report.recording import TimedNote
from entrowatch.stream.errors import EntrowatchError
from entrowatch.stream.readings import ChannelReading
from entrowatch.stream.settings import Settings
from entrowatch.stream.source.hints import Hints
from hypothesis import given, strategies
from support.folders import MIDNIGHT, store

START = MIDNIGHT - 8 * 3600 - 30  # 23:59:30 in Taipei.
CLOCK = Clock("Asia/Taipei")
WANTED = [(0, 30, "Wake"), (30, 90, "N2"), (90, 120, "REM")]


def recording_of(folder, seconds):
    store(
        folder,
        [(t, {"O1": ChannelReading(1.0, 0.9, 100, None)}) for t in range(1, seconds + 1)],
        ["O1"],
        start=START,
    )
    return from_folder(folder, Settings(), Hints(), CLOCK, Progress())


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return recording_of(tmp_path_factory.mktemp("night"), 120)


def bouts(found):
    return [(a - START, b - START, STAGES[k]) for a, b, k in zip(found.starts, found.ends, found.stages, strict=True)]


def laid(text, recording, folder, encoding="utf-8"):
    (folder / "stages.csv").write_text(text, encoding)
    return lay_on(read_scoring(folder / "stages.csv"), recording, CLOCK)


@pytest.mark.parametrize(
    "text",
    [
        "Time,Stage\n0,5\n30,2\n90,4\n",
        "0,0\n30,2\n60,2\n90,4\n",
        "stage;start\nwake;0,0\nrem;90,0\nNREM2;30,0\n",
        "onset\tduration\ttrial_type\n0\t30\tSleep stage W\n30\t60\tSleep stage 2\n90\t99\tSleep stage R\n",
        "# scored\n0 W\n\n30 Stage 2\n90 R\n",
        "23:59:30,W\n0:00:00,N2\n00:01,REM\n",
        "2026-02-28 23:59:30,W\n2026-02-28T16:00:00Z,N2\n2026-03-01T00:01,REM\n",
        f"{START},W\n{START + 30},N2\n{START + 90},REM\n",
        "stage\nW\nN2\nN2\nR\n",
        "start,duration,stage\n(min),(min),\n0,0.5,W\n0.5,1,N2\n1.5,0.5,R\n",
        "end time,start time,stage\n30,0,W\n90,30,N2\n120,90,R\n",
        "Sleep stage W\nSleep stage 2\nSleep stage 2\nSleep stage R\n",
    ],
)
def test_every_layout_gives_the_same_stages(text, recording, tmp_path):
    assert bouts(laid(text, recording, tmp_path)) == WANTED


def test_a_spreadsheets_utf16_and_an_edf_of_annotations(recording, tmp_path):
    assert bouts(laid("0\tW\n30\tN2\n90\tR", recording, tmp_path, "utf-16")) == WANTED
    notes = [edfio.EdfAnnotation(a, b - a, f"Sleep stage {stage}") for a, b, stage in WANTED]
    edfio.Edf([], annotations=notes).write(tmp_path / "h.edf")
    assert bouts(lay_on(read_scoring(tmp_path / "h.edf"), recording, CLOCK)) == WANTED


def test_the_convention_assumed_for_numbers_is_stated(recording, tmp_path):
    five, zero, named = (laid(text, recording, tmp_path) for text in ("0,5\n30,1", "0,0\n30,1", "0,W\n30,N1"))
    assert bouts(five)[1][2] == "N3" and "5 wake, 4 REM, 3 N1, 2 N2 and 1 N3" in five.origin
    assert bouts(zero)[1][2] == "N1" and "0 wake, 1 N1" in zero.origin
    assert "assumed" not in named.origin


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no sleep stage"),
        ("Time,Stage\n", "holds no sleep stage"),
        ("0,0\n30,5\n", "codes 0 and 5"),
        ("0,W\n30,dozing\n", "line 2: 'dozing' is not a stage"),
        ("0,W\nsoon,N2\n", "line 2: 'soon' is not a start"),
        ("start,stage\n0,W\n30,N2\n#N/A,W\n90,REM\n", "line 4: '#N/A' is not a start"),
        ("0,W\n30\n60,N2\n", "line 2: a column is missing"),
        ("0,W\n30,N2\n60\n", "line 3: a column is missing"),
        ("9000,W\n9030,N2\n", "No stage of stages.csv falls within"),
        ("\0\1", "not a hypnogram"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(text, message, recording, tmp_path):
    with pytest.raises(EntrowatchError, match=message):
        laid(text, recording, tmp_path)


def test_clock_times_on_a_recording_with_no_clock_count_from_the_first_row_and_say_so(recording, tmp_path):
    text = "start,stage\n14/03/2024 22:30:00,W\n14/03/2024 22:30:30,N2\n14/03/2024 22:31:30,REM\n"
    found = laid(text, replace(recording, dated=False), tmp_path)
    assert bouts(found) == WANTED
    assert "first row is taken as its first sample" in found.origin


@pytest.mark.parametrize(
    "text",
    [
        "time (min),stage\n0,W\n0.5,N2\n1.5,REM\n",
        "onset_ms;stage\n0;W\n30000;N2\n90000;REM\n",
        "epoch,stage\n1,W\n2,N2\n3,N2\n4,REM\n",
        "Epoch,Stage\n0,W\n1,N2\n2,N2\n3,REM\n",
        "1,W\n2,N2\n3,N2\n4,REM\n",
        "epoch,start,stage\n1,0,W\n2,30,N2\n4,90,REM\n",
        "".join(f"{t},{'W' if t < 30 else 'N2' if t < 90 else 'REM'}\n" for t in range(120)),
        "start,stage\n0,W\n30,N2\n90,REM\n,\n,\n",
        "sep=;\nstart;stage\n0;W\n30;N2\n90;REM\n",
        "Hypnogram,\nEpoch length,30\n,\nstart,stage\n0,W\n30,N2\n90,REM\n",
        "start,stage,,\r0,W,,\r30,N2,,\r90,REM,,\r",
        "start,stage\n28/02/2026 23:59:30,W\n01/03/2026 00:00:00,N2\n01/03/2026 00:01:00,REM\n",
        "start,stage\n2/28/2026 11:59:30 PM,W\n3/1/2026 12:00 AM,N2\n3/1/2026 12:01 AM,REM\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
def test_a_table_is_read_as_people_save_it(text, encoding, recording, tmp_path):
    assert bouts(laid(text, recording, tmp_path, encoding)) == WANTED


def test_a_date_with_two_readings_takes_the_one_of_the_recording(recording, tmp_path):
    for date in ("01/03/2026", "03/01/2026"):
        assert bouts(laid(f"{date} 00:00:00,N2\n{date} 00:01:00,REM\n", recording, tmp_path)) == WANTED[1:]


CELLS = [
    "0",
    "5",
    "30",
    "-1",
    "1e99",
    "nan",
    "W",
    "n3",
    "?",
    "",
    "23:59",
    "9:",
    "2026-03-01",
    "stage",
    "duration",
    '"',
]


@given(
    strategies.lists(strategies.lists(strategies.sampled_from(CELLS), max_size=3), max_size=4),
    strategies.sampled_from(",\t "),
)
def test_any_table_gives_ordered_bouts_or_a_message(recording, tmp_path_factory, rows, delimiter):
    with suppress(EntrowatchError):
        found = laid("\n".join(map(delimiter.join, rows)), recording, tmp_path_factory.getbasetemp())
        edges = np.column_stack([found.starts, found.ends]).ravel()
        assert (np.diff([START, *edges, START + 120]) >= 0).all()


def test_one_nights_last_stage_does_not_run_on_through_the_day(tmp_path):
    found = laid("0,W\n30,N2\n", recording_of(tmp_path / "long", 4 * 3600), tmp_path)
    assert bouts(found) == [(0, 30, "Wake"), (30, 60, "N2")]


def test_only_a_window_wholly_within_a_stage_counts(recording, tmp_path):
    found, ends = laid("0,W\n30,?\n60,N2\n", recording, tmp_path), START + np.array([30, 31, 60, 69, 70])
    assert found.stage_of(ends - 10, ends).tolist() == [0, -1, -1, -1, 3]


def test_annotations_are_stages_and_a_diarys_wake_is_not(recording):
    def split(*marks):
        return from_annotations(replace(recording, timed_notes=[TimedNote(START + t, "mark", x) for t, x in marks]))

    found, others = split((0, "Sleep stage W"), (5, "2"), (30, "Sleep stage 2"), (90, "Sleep stage R"))
    assert bouts(found) == WANTED and [item.text for item in others] == ["2"]
    for marks in ([(0, "sleep"), (9, "wake"), (20, "R")], [(0, "S1"), (9, "S2")]):
        found, others = split(*marks)
        assert found is None and len(others) == len(marks)


def test_a_row_of_units_keeps_the_durations(recording, tmp_path):
    found = laid("onset,duration,stage\ns,s,-\n0,30,W\n90,30,R\n", recording, tmp_path)
    assert bouts(found) == [WANTED[0], WANTED[2]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0\n" * 30 + "2\n" * 60 + "4\n" * 30, "a row for each 1 s"),
        ("W\n" * 15 + "N2\n" * 45, "a row for each 2 s"),
        ('start,stage\n0,W\n720,N3\n"1,020",REM\n', "'1,020' may be for decimals or thousands"),
        ("start;stage\n0;W\n720;N3\n1.020;REM\n", "'1.020' may be for decimals or thousands"),
        ('start,duration,stage\n0,30,W\n30,"1,200",N2\n', "'1,200' may be for decimals or thousands"),
        ("Wake\t29.99\nN2\t89.99\nREM\t119.99\n", "the stage comes first"),
        ("end time,stage\n30,W\n90,N2\n120,R\n", "holds ends, not starts"),
    ],
    ids=["each second", "each two", "comma", "point", "duration", "ends", "named ends"],
)
def test_a_layout_that_would_be_misread_is_refused_by_name(recording, tmp_path, text, cause):
    with pytest.raises(EntrowatchError, match=cause):
        laid(text, recording, tmp_path)
