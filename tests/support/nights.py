"""Five nights at home, of which three fail, made from a real night and a real open input."""

from datetime import datetime
from unittest import mock

import numpy as np
from entrowatch.stream import Settings
from entrowatch.stream.bed.setup import Setup
from entrowatch.stream.messages import AddMark
from entrowatch.stream.recording import recorder
from scipy.signal import resample_poly

from .folders import no_room
from .signals import sleep

FS, HOUR = 100, 3600
EVENING = datetime(2026, 3, 1, 22).timestamp()
QUICK = Settings(hop_s=10, detrend="none", measures=("sampen_band",), resample_hz=None)
BED = {"channels": ("C3",), "fs": FS, "start": EVENING, "settings": QUICK, "about": {"origin": "replay"}}
BED["setup"] = Setup(home=True)
TRUTH = [
    ("Sun 1 Mar", "well", ""),
    ("Mon 2 Mar", "failed", "no signal"),
    ("Tue 3 Mar", "failed", "a lead off"),
    ("Wed 4 Mar", "failed", "recording had stopped"),
    ("Thu 5 Mar", "well", ""),
]


def live_through(feed, recordings, waited=lambda seconds: None, dose="<b>dose</b>"):
    """Each night is worn from 22:00 to 06:00, but for what goes wrong from 23:00. It ends on the sixth morning."""
    night = np.resize(sleep(recordings)[0], 8 * HOUR * FS)[None]
    first, rest = night[:, : HOUR * FS], night[:, HOUR * FS :]
    open_input = resample_poly(np.loadtxt(recordings / "noise/open-input.txt"), FS, 256)

    def wear(x, at_h):
        feed.push(x, gap_s=EVENING + at_h * HOUR - feed.stamp, size=60 * FS)

    def no_signal():
        feed.lose()
        waited(HOUR)

    with mock.patch.object(recorder, "_RETRY_S", 0.0):
        for day in range(5):
            wear(first, 24 * day)
            feed.send(AddMark(dose))
            if day == 2:
                wear(np.resize(open_input, rest.shape), 24 * day + 1)
            elif day == 3:
                with no_room():
                    wear(rest, 24 * day + 1)
                feed.tick()
                wear(first[:, : 60 * FS], 24 * day + 8)
            elif day != 1:
                wear(rest, 24 * day + 1)
            no_signal()
        wear(first[:, : 45 * FS], 24 * 4 + 10)
