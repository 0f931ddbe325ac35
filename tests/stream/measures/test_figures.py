"""The dissertation's Figures 5 and 6, on the signals that the docs draw."""

from runpy import run_path

import numpy as np
import pytest
from support.commands import ROOT

FIGURES = run_path(str(ROOT / "docs/figures.py"))


@pytest.mark.parametrize("seed", range(5))
def test_a_steeper_trend_lowers_sampen_and_the_emd_detrend_restores_it(seed):
    trended, detrended = FIGURES["entropy_by_slope"](seed).values()
    assert (np.diff(trended) < 0).all() and trended[-1] < 0.5 * trended[0]
    np.testing.assert_allclose(detrended, trended[0], rtol=0.05)


@pytest.mark.parametrize("seed", range(10))
def test_emd_recovers_a_sine_from_a_broken_trend_better_than_polynomials(seed):
    errors = FIGURES["errors"](seed)
    assert errors["EMD"] < min(errors["Polynomial, degree 1"], errors["Polynomial, degree 6"], 0.15)
