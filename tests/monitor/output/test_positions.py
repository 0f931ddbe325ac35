import mne
import numpy as np
import pytest
from entrowatch.monitor.output.positions import position
from entrowatch.stream.source.channels import is_site


def test_every_site_lies_where_the_spherical_montage_of_mne_has_it():
    if "spherical_1005" not in mne.channels.get_builtin_montages():
        pytest.skip("this version of MNE has no spherical montage")
    sites = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    sites = {name: point / np.linalg.norm(point) for name, point in sites.items() if is_site(name)}
    assert len(sites) > 330
    for name, (x, y, z) in sites.items():
        radius, turn = np.arccos(z) / (np.pi / 2), np.arctan2(x, y)
        assert position(name) == pytest.approx((radius * np.sin(turn), radius * np.cos(turn)), abs=0.002), name


@pytest.mark.parametrize(("old", "new"), [("T3", "T7"), ("T6", "P8"), ("EEG FP1-REF", "Fp1"), ("C3-A2", "C3")])
def test_other_names_of_a_site_share_its_place(old, new):
    assert position(old) == position(new) is not None


def test_a_bipolar_lead_lies_between_its_electrodes():
    assert position("Fpz-Cz") == (0.0, 0.4)


def test_the_ears_lie_outside_the_head():
    assert position("A1")[0] < -1 < 1 < position("A2")[0]


@pytest.mark.parametrize("name", ["", "Left", "Ch1", "Fp9", "C11", "Sp1", "O1-Left", "O1-O2-Cz", "F1_2"])
def test_an_unknown_name_has_no_place(name):
    assert position(name) is None
