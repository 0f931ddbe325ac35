"""Takes the manual's pictures of the window, on real recordings: python docs/screenshots.py RECORDINGS [FOLDER]"""

import os
import shutil
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
os.environ["QT_QPA_PLATFORM"] = "offscreen"

import numpy as np
from entrowatch.devices.files import open_file
from entrowatch.stream import Settings
from entrowatch.stream.bed.limits import Limits
from entrowatch.stream.bed.setup import Setup
from entrowatch.stream.source.hints import Hints
from playwright.sync_api import sync_playwright
from PySide6.QtGui import QImage
from PySide6.QtWidgets import QApplication
from support import nights, trust
from support.brokers import free_port, listening
from support.commands import Command, finish
from support.screens import Rig
from support.signals import sleep

RECORDINGS = Path(sys.argv[1]).absolute()
PICTURES = Path(sys.argv[2] if sys.argv[2:] else Path(__file__).with_name("images")).absolute()
LIMITS = Limits(baseline_s=60, sampen_band_change=30, sampen_band_low=0.3)


def read(name):
    recording = open_file(RECORDINGS / name, Hints())
    return np.hstack([chunk.samples for chunk in recording.chunks()]), recording.info.fs, recording.info.channels


def play(rig, x, fs, channels, name="bed-1", folder=None, limits=LIMITS, **more):
    """All but the last seconds, for which it gives a function."""
    about = {"name": "Recorded EEG", "origin": "replay"}
    start = time.time() - x.shape[1] / fs
    feed = rig.real_bed(folder, channels, limits, name, fs=fs, start=start, settings=Settings(), about=about, **more)
    rest = round(16 * fs)
    feed.push(x[:, :-rest], size=round(8 * fs))

    def play_on():
        for second in np.array_split(x[:, -rest:], 16, axis=1):
            feed.push(second, size=second.shape[1])
            wait(rig, 0.32)

    return play_on


def wait(rig, seconds):
    until = time.monotonic() + seconds
    rig.until(lambda: time.monotonic() > until)


@contextmanager
def picture(name, x, fs, channels, **more):
    with Rig(None) as rig:
        play_on = play(rig, x, fs, channels, **more)
        window = rig.window()
        rig.until(lambda: window.bedside.bed.config)
        play_on()
        yield rig, window.bedside
        rig.skip(0.3)
        wait(rig, 1.5)
        window.save(PICTURES / f"{name}.png")


def without_the_footer(path):
    """It would name a temporary folder."""
    image = QImage(str(path))
    image.copy(0, 0, image.width(), image.height() - 24).save(str(path))


def at_home():
    """The phone's page and a report, of five nights of which three fail."""
    with tempfile.TemporaryDirectory() as scratch, Rig(None) as rig, sync_playwright() as playwright:
        feed = rig.real_bed(Path(scratch, "home"), name="home", **nights.BED)
        nights.live_through(feed, RECORDINGS, dose="Dose")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-quic"])
        port = free_port()
        with Command("view", "--headless", "--broker", rig.broker.url, "--web", f"127.0.0.1:{port}"):
            rig.until(lambda: listening(port))
            page = browser.new_page(viewport={"width": 390, "height": 620})
            page.goto(f"http://127.0.0.1:{port}/")
            for _ in range(4):
                feed.days()
                feed.push(sleep(RECORDINGS)[0][None, :6000], size=6000)
                wait(rig, 1)
            page.screenshot(path=PICTURES / "phone.png")
        finish("report", *sorted(RECORDINGS.glob("days/person1*")), "--out", Path(scratch, "visits.html"))
        page = browser.new_page(viewport={"width": 900, "height": 860})
        page.goto(Path(scratch, "visits.html").as_uri())
        page.screenshot(path=PICTURES / "report.png")


def main():
    QApplication([]).setStyle("Fusion")
    rest, fs, channels = read("clinical/rest-19ch.edf")
    rest = rest[:19, : round(176 * fs)]
    with picture("bedside", rest, fs, channels[:19]):
        pass
    muse = read("muse/muselsl-a.csv")
    with picture("review", *muse) as (_, bedside):
        bedside.look_at(bedside.trend.trends.newest - 60)
    bursts = trust.burst_suppression(RECORDINGS, 1, 2, 4)[0][None]
    with picture("suppression", bursts, trust.SURGERY_HZ, ["Fp1"], limits=Limits(baseline_s=30)):
        pass
    night = sleep(RECORDINGS)[0][None, : 100 * 5400]
    with tempfile.TemporaryDirectory() as folder:
        with picture("one-lead", night, 100, ["C3"], folder=Path(folder), limits=Limits(), setup=Setup(home=True)) as (
            _,
            bedside,
        ):
            bedside.trend.choose_span(2)
    without_the_footer(PICTURES / "one-lead.png")
    with Rig(None) as rig:
        sources = [
            (rest, fs, channels[:19]),
            muse,
            (bursts, trust.SURGERY_HZ, ["Fp1"]),
            (night[:, :60000], 100, ["C3"]),
        ]
        sources += [
            (trust.operation(RECORDINGS, case)[0][None, :110_000], trust.SURGERY_HZ, ["Fp1"]) for case in (1, 13)
        ]
        endings = [
            play(rig, *source, name=f"bed-{k}", setup=Setup(subject=f"S{k:02}")) for k, source in enumerate(sources, 1)
        ]
        window = rig.window(None)
        for play_on in endings:
            play_on()
        window.save(PICTURES / "ward.png")


if __name__ == "__main__":
    main()
    at_home()
