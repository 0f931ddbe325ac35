"""The alarm's sound, through the system's own player, as Qt's essentials have none."""

import math
import shutil
import sys
import tempfile
import wave
from pathlib import Path

import numpy as np
from PySide6.QtCore import QProcess
from PySide6.QtWidgets import QApplication

from ..client.words import Tone

PAUSE_S = 120.0
_PLAYERS = ("afplay", "paplay", "pw-play", "aplay")
_TUNES: dict[Tone, tuple[tuple[int, ...], float]] = {
    "alarm": ((660, 830, 990), 5.0),
    "good": ((520, 780), 0.0),
    "warning": ((660, 520), 12.0),
}
"""The notes in Hz, and the seconds from one sounding to the next."""
_RATE = 22050


class Sound:
    def __init__(self) -> None:
        self._players = [path for name in _PLAYERS if (path := shutil.which(name))]
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._process: QProcess | None = None
        self._paused_until = self._sounded_at = -math.inf

    def paused_s(self, now: float) -> float:
        return max(self._paused_until - now, 0.0)

    def toggle_pause(self, now: float) -> None:
        self._paused_until = -math.inf if self.paused_s(now) else now + PAUSE_S

    def play_if_due(self, now: float, tone: Tone | None) -> None:
        """Repeat the sound at its interval. `tone` is that of the most urgent unacknowledged alarm."""
        process = self._process
        if process and process.state() == QProcess.ProcessState.NotRunning:
            self._process = None
            if process.exitCode() or process.error() != QProcess.ProcessError.UnknownError:
                self._players.pop(0)  # It has no sound server or card, so the next one is tried at once.
                self._sounded_at = -math.inf
        if tone is None or self.paused_s(now):
            self._sounded_at = -math.inf
        elif now - self._sounded_at >= _TUNES[tone][1]:
            self._sounded_at = now
            self._play(tone)

    tend = play_if_due  # The released name.

    def chime(self) -> None:
        self._play("good")

    def _play(self, tone: Tone) -> None:
        self._stop()
        path = self._file(tone) if self._players or sys.platform == "win32" else None
        if path is None:
            QApplication.beep()
        elif sys.platform == "win32":
            import winsound

            winsound.PlaySound(str(path), winsound.SND_FILENAME | winsound.SND_ASYNC)
        else:
            self._process = QProcess()
            self._process.start(self._players[0], [str(path)])

    def _file(self, tone: Tone) -> Path | None:
        """Write a tone's WAV file. Return None if that fails, as a full disk is itself a reason to sound."""
        try:
            self._folder = self._folder or tempfile.TemporaryDirectory(prefix="entrowatch-")
            path = Path(self._folder.name, f"{tone}.wav")
            seconds = np.arange(int(0.22 * _RATE)) / _RATE
            swell = np.minimum(seconds / 0.015, 1) * np.clip((0.18 - seconds) / 0.06, 0, 1)
            notes = [
                swell * sum(np.sin(2 * np.pi * k * hz * seconds) / k**2 for k in (1, 2, 3)) for hz in _TUNES[tone][0]
            ]
            with path.open("wb") as file, wave.open(file, "wb") as sound:
                sound.setparams((1, 2, _RATE, 0, "NONE", ""))
                sound.writeframes((np.concatenate(notes) * 16000).astype(np.int16).tobytes())
        except OSError:
            return None
        return path

    def _stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.waitForFinished(200)
            self._process = None

    def close(self) -> None:
        self._stop()
        if self._folder:
            self._folder.cleanup()
            self._folder = None
