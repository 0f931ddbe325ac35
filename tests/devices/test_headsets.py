import signal
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import pytest
from entrowatch.devices import driver_process, headsets
from entrowatch.devices.boards import BOARDS
from entrowatch.devices.headsets import Headset, board_id
from entrowatch.stream.errors import EntrowatchError
from entrowatch.stream.source import SourceEnded, SourceLost
from entrowatch.stream.source.hints import Hints
from support.outlets import connected, read_samples, read_until


@pytest.mark.parametrize(
    ("name", "constant"),
    [
        ("Muse 2", "MUSE_2"),
        ("MUSE_S", "MUSE_S"),
        ("Muse S Athena", "MUSE_S_ATHENA"),
        ("muse-2016", "MUSE_2016"),
        ("OpenBCI Cyton", "CYTON"),
        ("cyton+daisy", "CYTON_DAISY"),
        ("Ganglion", "GANGLION_NATIVE"),
        ("ganglion dongle", "GANGLION"),
        ("Neurosity Crown", "CROWN"),
        ("BrainBit", "BRAINBIT"),
        ("g.tec Unicorn", "UNICORN"),
        ("SYNTHETIC_BOARD", "SYNTHETIC"),
        ("playback", "PLAYBACK_FILE"),
        ("56", "PIEEG"),
    ],
)
def test_names_give_brainflows_ids(name, constant):
    from brainflow import BoardIds

    assert board_id(name) == BoardIds[f"{constant}_BOARD"]


def test_every_named_headset_is_understood_before_it_is_connected(tmp_path):
    for board in BOARDS[:-1]:
        assert board.name in Headset(Hints(headset=board.name), str(tmp_path)).waiting_for


@pytest.mark.parametrize(
    ("name", "address", "message"),
    [
        ("mews", None, "muse-2, muse-s"),
        ("999", None, "muse-2, muse-s"),
        ("47", None, "no EEG channels"),
        ("cyton", None, "needs a serial port"),
        ("daisy", "no-such-port", "no serial port 'no-such-port'"),
        ("playback", None, "needs a file"),
        ("playback", "no-such-file", "cannot be read"),
        ("playback", __file__, "not saved by BrainFlow"),
    ],
)
def test_bad_input_is_explained(name, address, message):
    with pytest.raises(EntrowatchError, match=message):
        Headset(Hints(headset=name), address)


def test_without_brainflow_names_work_and_the_extra_is_named():
    code = (
        "import sys; sys.modules['brainflow'] = None\n"
        "from entrowatch.devices.headsets import Headset, Hints, board_id\n"
        "try: Headset(Hints(headset=str(board_id('crown'))))\n"
        "except ValueError as error: print(error)"
    )
    assert "entrowatch[headsets]" in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_the_synthetic_board_streams_quietly_and_returns_after_its_driver_hangs_or_crashes(monkeypatch, capfd):
    monkeypatch.setattr(headsets, "_LOST_S", 2.0)
    monkeypatch.setattr(driver_process, "_ENDING_S", 0.5)
    with closing(Headset(Hints(headset="synthetic", channels=("Oz", "Cz")))) as headset:
        for fault in (signal.SIGSTOP, signal.SIGKILL, signal.SIGTERM):
            before = time.time()
            info = connected(headset)
            assert (info.channels, info.fs, info.origin) == (("Oz", "Cz"), 250, "simulated")
            samples, stamps = read_samples(headset, 50)
            assert len(samples) == 2
            assert before <= stamps[0] <= stamps[-1] <= time.time()
            headset._driver._process.send_signal(fault)
            with pytest.raises(SourceLost):
                read_until(headset, lambda _: False)
    assert capfd.readouterr() == ("", "")


def test_the_playback_board_gives_a_files_samples_and_stamps(tmp_path, monkeypatch):
    monkeypatch.setattr(headsets, "_LOST_S", 1.5)
    rows = np.zeros((24, 200))
    rows[1:9] = np.random.default_rng(0).normal(0, 20, (8, 200))
    rows[22] = 1.7e9 + np.arange(200) / 250
    np.savetxt(path := tmp_path / "cyton.csv", rows.T, "%.6f", "\t")
    with pytest.raises(EntrowatchError, match="do not fit crown"):
        Headset(Hints(headset="playback:crown"), str(path))
    with closing(Headset(Hints(headset="playback"), str(path))) as headset:
        info = connected(headset)
        chunks = read_until(headset, lambda chunks: sum(len(chunk.stamps) for chunk in chunks) == 200)
        with pytest.raises(SourceEnded):
            read_until(headset, lambda _: False)
    assert (info.name, info.origin, info.channels[:2]) == ("Cyton", "replay", ("Fp1", "Fp2"))
    assert np.hstack([chunk.samples for chunk in chunks]) == pytest.approx(rows[1:9], abs=1e-6)
    assert np.concatenate([chunk.stamps for chunk in chunks]) == pytest.approx(rows[22], abs=1e-5)
