"""Compiles the kernels, or loads them from the cache, before any sample has to wait for that."""

import logging
import threading
from dataclasses import replace

import numpy as np

from .analyzer import Analyzer
from .measures import _matches
from .settings import Settings


def warm_up(settings: Settings) -> None:
    note = "Compiling the kernels. This takes about half a minute, and only the first time."
    timer = threading.Timer(3, logging.getLogger("entrowatch").warning, [note])
    timer.start()
    try:
        noise = np.random.default_rng(0).normal(0, 20, (1, 2000))
        small = replace(
            settings,
            window_s=4,
            hop_s=1,
            mse_every_s=1,
            resample_hz=256,
            reference=None,
            pe_lag=1,
            pe_order=3,
        )
        Analyzer(250, ["lead"], settings=small).push(noise)
        if (
            "sampen" in settings.measures
        ):  # Which of these a window needs depends on its length and its signal.
            x, order = noise[0, :64], noise[0, :64].argsort()
            _matches.change(x, order, 2, 1, 1.0, 1.0)
            if settings.window_s * (settings.resample_hz or 2048) >= 2**16:
                _matches.count(np.pad(x, (0, 2**16), constant_values=np.nan), order, 2, 1.0)
    finally:
        timer.cancel()
