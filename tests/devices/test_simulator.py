from itertools import islice

import numpy as np
import pytest
from entrowatch.devices.simulator import DEMO_SPELLS, montage, simulate
from entrowatch.stream.errors import EntrowatchError
from entrowatch.stream.source.channels import is_site
from scipy import signal
from support.signals import analyse


def first(simulation, seconds):
    return np.hstack([chunk.samples for chunk in islice(simulation.chunks(), seconds // 2)])


def power(samples, low_hz, high_hz):
    hz, density = signal.welch(samples, 256, nperseg=512)
    return density[(hz >= low_hz) & (hz <= high_hz)].mean()


@pytest.mark.parametrize("count", [1, 4, 19, 64])
def test_a_montage_is_standard_and_a_seed_repeats(count):
    names = montage(count)
    assert len(set(filter(is_site, names))) == count
    simulation = simulate(names, 500, seed=3)
    assert first(simulation, 4).shape == (count, 2000)
    assert np.array_equal(first(simulation, 4), first(simulation, 4))
    assert not np.array_equal(first(simulation, 4), first(simulate(names, 500), 4))


def test_it_has_occipital_alpha_frontal_blinks_and_recurring_slowing():
    front, back = first(simulate(("Fp1", "O1")), 280)
    calm, slow, calm_again, slow_again = (back[start * 256 :][: 30 * 256] for start in (10, 60, 130, 240))
    assert power(calm, 9, 11) > 4 * power(front[: 50 * 256], 9, 11)
    assert power(calm, 2, 4) > power(calm, 15, 20) > power(calm, 40, 60)
    assert front.max() > 150 > back.max()
    ratios = [power(part, 3, 5) / power(part, 9, 11) for part in (calm, calm_again, slow, slow_again)]
    assert max(ratios[:2]) < 0.5 < 2 < min(ratios[2:])


@pytest.mark.parametrize(
    "make", [lambda: montage(5), lambda: simulate(()), lambda: simulate(("O1", "O1")), lambda: simulate(fs=1)]
)
def test_the_impossible_is_refused(make):
    with pytest.raises(EntrowatchError):
        make()


def test_the_demos_spells_are_told_for_what_they_are():
    result = analyse(first(simulate(("Fp1", "O1"), spells=DEMO_SPELLS), 370), measures=["sampen_band"])
    assert (result.sampen_band[:, 150] < 0.85 * result.sampen_band[:, 45]).all()
    assert result.fast_share[0, 45] < 0.1 < result.fast_share[0, 100]
    assert result.reason[:, 235].tolist() == [None, "no EEG"]
    assert result.reason[:, 355].tolist() == ["suppression"] * 2
