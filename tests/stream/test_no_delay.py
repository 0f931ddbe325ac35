import itertools

import numpy as np
import pytest
from entrowatch.stream import Analyzer, EntrowatchError, Settings
from entrowatch.stream.comparable import Method, stored_settings
from hypothesis import given, settings
from hypothesis import strategies as st
from support import brute
from support.signals import analyse, eeg_like

FEEDBACK = {"window_s": 2, "hop_s": 0.25, "delay_s": 0}


def test_each_reading_comes_with_the_last_sample_of_its_window():
    analyzer, x = Analyzer(256, ["O1"], **FEEDBACK), eeg_like(6)
    came = [(k + 1, r.seconds) for k in range(x.shape[1]) for r in analyzer.push(x[:, k : k + 1])]
    assert came == [(64 * k, k / 4) for k in range(1, 25)]
    assert analyzer.finish() == []


@settings(max_examples=8)
@given(
    st.lists(st.integers(0, 900), min_size=1).filter(any),
    st.sampled_from([256, 500, 173.61]),
    st.sampled_from([1, 0.25, 0.501]),
    st.sampled_from([None, "average"]),
)
def test_readings_do_not_depend_on_chunks_or_threads(sizes, fs, hop_s, reference):
    x, chosen = eeg_like(7, fs, 3), FEEDBACK | {"hop_s": hop_s, "reference": reference}
    x[0, round(4 * fs) : round(4.3 * fs)] += 900
    x[1, ::301] = np.nan
    whole, cut = Analyzer(fs, list("abc"), **chosen), Analyzer(fs, list("abc"), threads=2, **chosen)
    readings, done = [], 0
    for size in itertools.cycle(sizes):
        readings += cut.push(x[:, done : done + size])
        if (done := done + size) >= x.shape[1]:
            break
    assert repr(readings) == repr(whole.push(x))
    assert readings[-1].channels["c"].quality > 50


@pytest.mark.parametrize("fs", [256, 500])
def test_a_reading_is_brute_force_on_a_recording_that_ends_with_it(fs):
    x = eeg_like(9, fs)
    readings = analyse(x, fs, **FEEDBACK, extra={"size": lambda x, _: np.nanstd(x)}).readings
    for reading in readings[8::5]:
        window = analyse(x[:, : round(reading.seconds * fs)], fs).cleaned[0, -512:]
        lead = reading.channels["c0"]
        expected = (brute.sampen(window), brute.pe(window, 5, 3), np.nanstd(window))
        assert (lead.sampen, lead.pe, lead.size) == pytest.approx(expected)


def test_previews_leave_the_final_samples_as_they_are_with_the_delay():
    x = eeg_like(10, channels=2)
    x[0, 1300:1400] += 900
    assert np.array_equal(analyse(x, **FEEDBACK).cleaned, analyse(x, hop_s=0.25).cleaned, equal_nan=True)


def test_an_artefact_is_left_out_of_the_reading_in_which_it_arrives():
    x = eeg_like(20.25)
    x[0, -30:] += 600
    lead = analyse(x, **FEEDBACK).readings[-1].channels["c0"]
    assert lead.quality <= 88
    assert lead.amplitude < 30


@pytest.mark.parametrize(
    ("fault", "signal"),
    [
        ("no EEG", np.random.default_rng(0).normal(0, 20, (1, 20 * 256))),
        ("zero-filled", eeg_like(20) * (np.arange(20 * 256) % 2)),
    ],
)
def test_a_lead_that_is_off_is_so_at_every_hop(fault, signal):
    """A fault that came and went within each second would never raise its alarm."""
    result = analyse(signal, **FEEDBACK)
    assert set(result.fault[0, -16:]) == {fault}
    assert result.quality[0, -16:].max() <= 25


def test_a_large_rhythm_stays_usable_at_every_hop():
    x, t = eeg_like(32), np.arange(32 * 256) / 256
    result = analyse(x + 200 * np.sin(2 * np.pi * 4 * t) * (t >= 22), **FEEDBACK)
    assert result.quality[0, -12:].min() == 100
    assert result.rhythmic[0, -12:].all()
    assert not result.rhythmic[0, :88].any()


def test_suppression_is_of_the_last_minute_however_short_the_window():
    x = eeg_like(30)
    x[0, 8 * 256 : 14 * 256] *= 0.05
    at_once, delayed = (analyse(x, window_s=2, delay_s=delay_s).suppression[0, -1] for delay_s in (0, 3))
    assert at_once == pytest.approx(delayed) == pytest.approx(0.2, abs=0.03)


def test_readings_go_on_after_a_gap_of_a_month():
    analyzer = Analyzer(256, ["O1"], **FEEDBACK)
    readings = analyzer.push(eeg_like(3.1)) + analyzer.gap(30 * 86400 * 256) + analyzer.push(eeg_like(4))
    assert len(readings) < 100
    assert (readings[-1].seconds, readings[-1].channels["O1"].quality) == (30 * 86400 + 7, 100)
    assert all(r.channels["O1"].reason == "gap" for r in readings if 6 < r.seconds < 30 * 86400 + 3)


def test_only_readings_that_are_both_delayed_or_both_not_may_be_compared():
    def method(settings):
        return Method(settings, 256, ["O1"])

    older = stored_settings({key: value for key, value in Settings().stored().items() if key != "delay_s"})
    assert older.delay_s == 3
    assert method(older).differences(method(Settings(hop_s=0.25))) == []
    at_once = stored_settings(Settings(delay_s=0).stored())
    assert method(at_once).differences(method(older)) == ["--delay 0 against 3"]


@pytest.mark.parametrize("delay_s", [1, -3, 10, "soon", None])
def test_a_delay_that_cannot_be_had_is_refused(delay_s):
    with pytest.raises(EntrowatchError, match="delay_s must be"):
        Settings(delay_s=delay_s)
