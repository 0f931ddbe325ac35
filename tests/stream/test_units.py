import numpy as np
import pytest
from entrowatch.stream.errors import EntrowatchError
from entrowatch.stream.source.units import find_scale, microvolts_per, split_unit


def eeg(size_uv=15.0):
    return size_uv * np.random.default_rng(0).standard_normal((4, 2560))


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        *((unit, 1) for unit in ("uV", "µV", "μV", "UV ", "microvolts", "micro-volt", "ÂµV", "[uV]")),
        ("mV", 1e3),
        ("Volts", 1e6),
        ("nV", 1e-3),
        *((unit, None) for unit in ("", "counts", "g", "µS")),
    ],
)
def test_spellings(unit, factor):
    assert microvolts_per(unit) == factor


def test_a_unit_is_parted_from_its_label():
    labels = ["O1 (uV)", "O1[mV]", "ch1_uv", "Time (ms)", "Digital (D11)", "EOG V"]
    assert [split_unit(label)[1] for label in labels] == ["uV", "mV", "uv", "ms", "", ""]


@pytest.mark.parametrize("size_uv", [1.5, 15, 100])
@pytest.mark.parametrize(("unit", "factor"), [("µV", 1), ("mV", 1e3), ("V", 1e6)])
@pytest.mark.parametrize("stated", [True, False])
def test_every_unit_gives_the_same_microvolts_despite_an_offset_of_100_mv(size_uv, unit, factor, stated):
    truth = eeg(size_uv) + 100_000 + np.linspace(0, 3000, 2560)
    scale = find_scale(truth / factor, unit if stated else None)
    assert scale.unit == unit
    assert bool(scale.note) != stated
    np.testing.assert_allclose(scale.apply(truth / factor), truth)


def test_a_flat_start_dead_leads_and_nan_do_not_decide():
    samples = eeg()
    samples[:, :2000] = 0
    samples[1] = np.nan
    samples[2:] *= 1e-3
    samples[0, -5] = np.inf
    assert find_scale(samples).unit == "µV"


def test_nothing_but_flat_leads_leaves_the_unit_unchecked():
    assert not find_scale(np.full((2, 500), 3.0)).checked
    assert not find_scale(np.empty((2, 0)), "mV").checked


def test_adc_counts_are_refused_until_their_size_is_given():
    counts = np.round(eeg() / 0.02235)
    with pytest.raises(EntrowatchError, match=r"a\.csv seems to hold ADC counts.*--unit"):
        find_scale(counts, source="a.csv")
    np.testing.assert_allclose(find_scale(counts, given="0.02235").apply(counts), eeg(), atol=0.012)


@pytest.mark.parametrize(("factor", "stated", "real"), [(1e6, "uV", "V"), (1e3, "uV", "mV"), (1, "mV", "µV")])
def test_a_wrongly_stated_unit_is_refused_and_can_be_overruled(factor, stated, real):
    with pytest.raises(EntrowatchError, match=f"look like {real}. .*--unit"):
        find_scale(eeg() / factor, stated)
    assert find_scale(eeg() / factor, stated, real).factors == (factor,) * 4


def test_a_headset_off_the_head_is_a_note_not_an_error():
    assert "large for EEG" in find_scale(eeg(20_000), "uV").note


def test_each_channel_may_have_its_own_unit():
    samples = eeg() / np.array([[1], [1e3], [1], [1]])
    np.testing.assert_allclose(find_scale(samples, ["uV", "mV", "", "uV"]).apply(samples), eeg())


@pytest.mark.parametrize("given", ["furlongs", "0", "-1", "nan", "inf", ""])
def test_a_nonsensical_unit_is_refused(given):
    with pytest.raises(EntrowatchError, match="--unit"):
        find_scale(eeg(), given=given)


def test_a_fast_rate_does_not_make_eeg_look_like_millivolts():
    alpha = 10 * np.sin(2 * np.pi * 10 * np.arange(64_000)[None] / 16_000)
    assert find_scale(alpha, fs=16_000).unit == "µV"
