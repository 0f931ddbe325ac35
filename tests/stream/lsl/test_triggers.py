import time
from contextlib import ExitStack, closing

import numpy as np
import pytest
from entrowatch.stream.lsl.inlet import Inlet
from entrowatch.stream.lsl.library import configure
from entrowatch.stream.source.hints import Hints
from entrowatch.stream.source.triggers import Triggers
from hypothesis import given
from hypothesis import strategies as st
from support.outlets import Outlet, connected, read_until


def test_a_trigger_is_known_by_its_type_or_its_name():
    names = dict(enumerate(["STI101", "Trig1", "Line 3", "VEOG", "MarkerIndex"]))
    assert Triggers(names, ["", "", "stim", "eog", ""], 256).names == ("STI101", "Trig1", "Line 3")


@given(st.lists(st.sampled_from([0, 0, 1, 2, -1, np.nan]), min_size=1, max_size=40), st.integers(1, 9))
def test_a_trigger_gives_a_marker_at_each_new_code_however_it_is_cut(values, size):
    codes = [value if value > 0 else 0 for value in values]
    expected = [(k, f"STI 014: {codes[k]}") for k in range(1, len(codes)) if codes[k] not in (0, codes[k - 1])]
    found, row, stamps = Triggers({0: "STI 014"}, ["stim"], 256), np.array([values], float), np.arange(len(values))
    markers = [m for k in stamps[::size] for m in found.markers(row[:, k : k + size], stamps[k : k + size])]
    assert [(marker.stamp, marker.text) for marker in markers] == expected


def test_the_state_bits_of_a_status_channel_are_no_code():
    markers = Triggers({0: "Status"}, [""], 256).markers(np.array([[2**20, 2**21, 2**21 + 7.0]]), np.arange(3))
    assert [marker.text for marker in markers] == ["Status: 7"]


def test_a_waveform_in_a_trigger_channel_does_not_bury_the_events(caplog):
    found = Triggers({0: "Trigger"}, [""], 256)
    assert len(found.markers(np.random.default_rng(0).random((1, 2560)), np.arange(2560))) == 50
    assert caplog.text.count("gives no events") == 1
    assert len(found.markers(np.array([[0.0] * 300 + [5]]), np.arange(301))) == 1


@pytest.mark.parametrize("encoding", ["one-hot", "string"])
def test_the_annotations_of_mne_lsls_player_keep_their_names(encoding):
    """The outlets are shaped as those of its release 1.14."""
    labels, form = (("eyes closed", "go"), "double64") if encoding == "one-hot" else (("description",), "string")
    with ExitStack() as stack:
        notes = Outlet("Player-annotations", labels, kind="annotations", fs=0, source_id="MNE-LSL", form=form)
        stack.enter_context(notes)
        stack.enter_context(Outlet("Player", kind="", source_id="MNE-LSL", unit="0", gain=1e-6).run())
        stack.enter_context(Outlet("Another person"))
        inlet = stack.enter_context(closing(Inlet(Hints(stream="Player"))))
        connected(inlet)
        assert notes.lsl.wait_for_consumers(20)
        now, stamp = time.time(), configure(False).local_clock()
        for row in ([2.0, 0], [0, -1.0]) if encoding == "one-hot" else (["eyes closed"], ["go"]):
            notes.lsl.push_sample(row, stamp)
        chunks = read_until(inlet, lambda chunks: sum(len(chunk.markers) for chunk in chunks) == 2)
    markers = [marker for chunk in chunks for marker in chunk.markers]
    assert [marker.text for marker in markers] == ["eyes closed", "go"]
    assert markers[0].stamp == pytest.approx(now, abs=0.5)
