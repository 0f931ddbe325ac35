from contextlib import closing
from dataclasses import replace

import edfio
import numpy as np
import pytest
from entrowatch.stream import Settings
from entrowatch.stream.arrays import OtherChannel, Others, Samples
from entrowatch.stream.lsl.inlet import Inlet
from entrowatch.stream.lsl.other_signals import OtherSignals
from entrowatch.stream.messages import Config
from entrowatch.stream.pipeline import Pipeline
from entrowatch.stream.recording.archive import Archive
from entrowatch.stream.recording.bdf import BdfReader
from entrowatch.stream.recording.recorder import Recorder
from entrowatch.stream.source import Chunk, SourceInfo
from entrowatch.stream.source.channels import pick_channels
from entrowatch.stream.source.hints import Hints
from support.outlets import Outlet, connected


@pytest.mark.parametrize(
    ("channel", "recorded", "factor"),
    [
        (("EOG 061", "eog", "V"), ("EOG 061", "uV"), 2e6),
        (("Fp1", "EOG", "mV"), ("EOG Fp1", "uV"), 1e3),
        (("Right AUX", "EEG", "V"), ("Right AUX", "uV"), 2e6),
        (("AccX", "ACC", "g"), ("AccX", "g"), 1),
        (("belt", "resp", "V"), ("RESP belt", "V"), 1),
        (("=cmd|ecg", "", "mV"), ("MISC =cmd|ecg", "uV"), 1e3),
    ],
)
def test_another_signal_is_recorded_under_a_name_that_is_not_taken_for_eeg(channel, recorded, factor):
    name, kind, unit = channel
    signals = OtherSignals({0: name}, [kind], [unit], eeg_unit="V").scaled(np.ones((1, 1)), eeg_factor=2e6)
    assert (signals.channels, signals.samples.item()) == ((recorded,), factor)
    assert pick_channels(["O1", recorded[0][:16]]).names == ("O1",)


def test_bookkeeping_and_eeg_that_was_not_chosen_are_not_recorded():
    labels = ("O1", "O2", "ECG", "Secondary Timestamp (Base)", "Counter")
    with Outlet(labels=labels).run(), closing(Inlet(Hints(channels=("O1",)))) as inlet:
        assert connected(inlet).others == (("ECG", "uV"),)


def test_other_signals_keep_their_place_beside_the_eeg_through_losses_and_gaps(tmp_path):
    channels = (OtherChannel("EOG", "uV"), OtherChannel("AccX", "g"))
    info = SourceInfo("Lab", "LSL", 256, ("O1",), others=channels)
    pipeline = Pipeline(info, Settings(), run="a", ready=lambda: False)
    places = np.r_[0:1000, 1012:2000, 3000:4000]
    rows = np.array([places, -places, places / 1e4])
    outputs = []
    for cut in np.array_split(np.arange(len(places)), 99):
        outputs += pipeline.push(
            Chunk(rows[:1, cut], 1.8e9 + places[cut] / 256, others=Others(channels, rows[1:, cut]))
        )
    pieces = [output for output in outputs + pipeline.release() if isinstance(output, Samples)]
    pieces[:3] = [replace(piece, others=None) for piece in pieces[:3]]  # As those that come from memory.
    with closing(Recorder(tmp_path)) as recorder:
        recorder.begin(Config("a", "0", "", "live", 256, ("O1",), 3, Settings().stored()), pipeline.time_at)
        recorder.store(pieces, [])
    with Archive(tmp_path) as archive:
        files = archive.files()
    assert [BdfReader(file.path).others for file in files] == [(), channels, channels]
    assert sum(file.samples for file in files) == 3000
    for file in files[1:]:
        (eeg,) = BdfReader(file.path).read(0, file.samples)
        known = np.flatnonzero(np.isfinite(eeg))
        _, eog, acceleration = (signal.data[known] for signal in edfio.read_bdf(file.path).signals)
        assert eeg[known] == pytest.approx(file.position + known)
        assert eog == pytest.approx(-eeg[known], abs=0.01)
        assert acceleration == pytest.approx(eeg[known] / 1e4, abs=1e-5)
