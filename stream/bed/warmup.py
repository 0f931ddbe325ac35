"""Compiles the kernels, or loads them from the cache, while samples are already being taken in and recorded."""

import gc
import logging
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from typing import Self

import numpy as np
from numba.core import event

from ..analyzer import Analyzer
from ..arrays import Final
from ..causes import USABLE
from ..measures.band import eeg_band
from ..measures.detrenders import detrender
from ..measures.kernels import Kernel, cores
from ..measures.sampen import compile_sliding
from ..measures.sliding import SlidingWindow
from ..settings import Settings

_SMALL = {"window_s": 4, "hop_s": 1, "mse_every_s": 1, "resample_hz": 256, "pe_lag": 1, "pe_order": 3}
_OWN_SHARE = 0.6  # Of the kernels: those that this process compiles when a second one helps.


def warm_up(settings: Settings) -> None:
    """Load every kernel that an analysis with these settings may need."""
    noise = np.random.default_rng(0).normal(0, 20, (1, 2000))
    Analyzer(250, ["lead"], settings=replace(settings, reference=None, **_SMALL)).push(noise)
    if {"sampen", "sampen_band"} & set(settings.measures):
        compile_sliding(settings.window_s * (settings.resample_hz or 2048))


def _compile_the_last_stages() -> None:
    """Fill the cache with the kernels that `warm_up` needs last. A second process does so meanwhile."""
    noise = np.random.default_rng(0).normal(0, 20, (1, 1024))
    window = Final.blank(noise.shape, USABLE)._replace(samples=noise, band=noise)
    settings = Settings(window_s=4, hop_s=4)
    detrender(settings, 256.0, short=True)(noise[0])
    eeg_band(noise[0], 256.0)
    SlidingWindow(noise.size, 256.0, settings).slide(window, with_mse=True)
    compile_sliding(noise.size)


class _Abandoned(BaseException):
    pass


class WarmUp(event.Listener):
    """Runs `warm_up` on a thread of its own, for the length of a `with` block.

    It keeps `compiling` set while it makes kernels that the cache lacks.
    """

    def __init__(self, settings: Settings, compiling: threading.Event | None = None) -> None:
        self.done = threading.Event()
        self._settings = settings
        self._compiling = compiling or threading.Event()
        self._abandoned = False
        self._helper: subprocess.Popen[bytes] | None = None
        self._thread = threading.Thread(target=self._work, name="warm-up", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._abandoned = True
        self._thread.join()

    @property
    def progress(self) -> str:
        """A line for the screen while kernels are being compiled, and else nothing."""
        if not self._compiling.is_set():
            return ""
        used = sum(kernel.is_used for kernel in Kernel.every)
        expected = len(Kernel.every) * (_OWN_SHARE if self._helper else 1)
        return f"Preparing the analysis, this once: {min(int(10 * used / expected), 9) * 10}%"

    def on_start(self, event: object) -> None:
        """Note a compilation, which numba signals only when the cache lacks a kernel."""
        if threading.current_thread() is not self._thread:
            return
        if self._abandoned:
            raise _Abandoned
        if not self._compiling.is_set():
            gc.disable()  # It would search numba's many objects for a tenth of the time.
            self._start_helper()
            self._compiling.set()
            logging.getLogger("entrowatch").warning("Compiling the kernels, this once.")

    def on_end(self, event: object) -> None:
        pass

    def _start_helper(self) -> None:
        if cores() > 1:
            command = [sys.executable, "-P", "-m", __name__]
            quiet = subprocess.DEVNULL
            with suppress(OSError):
                self._helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)

    def _work(self) -> None:
        # A bed's own Analyzer meets any error again, and reports it.
        with suppress(Exception, _Abandoned), event.install_listener("numba:compile", self):
            warm_up(self._settings)
        if self._helper:
            self._helper.kill()
            self._helper.wait()
        if self._compiling.is_set():
            gc.enable()
            gc.collect()
        gc.freeze()  # numba's objects never die, and searching them would delay a reading by a tenth of a second.
        self.done.set()
        self._compiling.clear()


if __name__ == "__main__":
    gc.disable()
    _compile_the_last_stages()
