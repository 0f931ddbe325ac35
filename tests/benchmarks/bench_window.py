"""The window's speed: frames a second at a bed and in a ward, and memory and frame time over a simulated day.

    python tests/benchmarks/bench_window.py

Qt draws offscreen at 1280x720, on one thread and with no GPU, unless QT_QPA_PLATFORM says otherwise.
In the first two parts another process runs the broker and the beds, as for `entrowatch view`.
"""

import multiprocessing
import os
import socket
import time
from contextlib import ExitStack, contextmanager

import numpy as np
import psutil
from entrowatch.devices.simulator import montage, simulate
from entrowatch.stream import Analyzer
from entrowatch.stream.measures.table import ENTROPIES
from entrowatch.stream.messages import (
    AskHistory,
    Baseline,
    Config,
    Event,
    History,
    Level,
    Status,
    Trend,
    Waveform,
    iso_time,
)
from entrowatch.stream.mqtt.address import Broker
from entrowatch.stream.mqtt.broker import EmbeddedBroker
from entrowatch.stream.mqtt.publisher import Publisher
from entrowatch.stream.mqtt.subscriber import Subscriber
from entrowatch.stream.settings import MEASURES
from msgspec.structs import replace
from PySide6.QtCore import QEvent, QEventLoop, QObject, Qt, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

FS, CHANNELS, DAY_S, MEASURED_S = 256, montage(19), 86400, 12


class Script:
    """A bed made from three minutes of analysed, simulated EEG, drawn out into a cycle of 90 minutes."""

    def __init__(self):
        chunks = simulate(CHANNELS, FS).chunks()
        self.eeg = np.concatenate([next(chunks).samples for _ in range(108)], axis=1)
        self.readings = Analyzer(fs=FS, channels=CHANNELS).push(self.eeg)[-180:]
        self.curves = [reading.mse for reading in self.readings if reading.mse]
        self.began = time.time() - DAY_S

    def opening(self):
        first = self.readings[0].channels
        levels = {name: {m: Level(getattr(v, m), 0.01) for m in ENTROPIES} for name, v in first.items()}
        settings = {"hop_s": 1.0, "window_s": 30.0, "measures": MEASURES, "band_hz": 40.0}
        return [
            Config("a", "", "Simulated EEG", "simulated", FS, CHANNELS, 3, settings),
            Baseline("", levels),
        ]

    def reading(self, n):
        return self.readings[(n // 30 + n % 11) % 180]

    def second(self, n, shift=0):
        stamp = iso_time(self.began + n)
        mse = None if n % 5 else self.curves[n % len(self.curves)]
        reading = replace(self.reading(n + shift), time=stamp, seconds=n, run="a", seq=n, mse=mse)
        marks = [Event(stamp, n, "a", n, "mark", "dose")] * (n % 600 == 0)
        return [Status("running", time=stamp, run="a"), reading, *marks]

    def wave(self, kind, start, size):
        samples = self.eeg.take(np.arange(start, start + size), axis=1, mode="wrap")
        return Waveform("a", kind, start / FS, FS, len(CHANNELS), samples.astype("<f4").tobytes())

    def history(self, request, n):
        step_s = max(request.span_s / request.points, 1)
        seconds = np.arange(n - request.span_s, n, step_s).astype(int).tolist()
        trends = {}
        for name in CHANNELS:
            leads = [self.reading(k).channels[name] for k in seconds]
            trends[name] = Trend(
                [v.sampen for v in leads],
                [v.pe for v in leads],
                [v.quality for v in leads],
                [v.sampen_band for v in leads],
                [v.sef95 for v in leads],
            )
        return History(
            request.id,
            step_s,
            [self.began + k for k in seconds],
            trends,
            [],
            [self.reading(k).spectrum for k in seconds],
        )


def serve(script, broker, beds, ready, stop):
    with ExitStack() as stack:
        stack.enter_context(EmbeddedBroker(broker))
        ready.set()
        publishers = [stack.enter_context(Publisher(broker, f"bed-{k + 1}")) for k in range(beds)]
        for publisher in publishers:
            for message in script.opening():
                publisher.publish(message)
        began, tick = time.monotonic(), 0
        while not stop.wait(max(began + tick / 8 - time.monotonic(), 0)):
            n = DAY_S + tick // 8
            for k, publisher in enumerate(publishers):
                messages = script.second(n, 200 * k) if tick % 8 == k % 8 else []
                messages += [script.history(c, n) for c in publisher.commands() if isinstance(c, AskHistory)]
                if beds == 1:
                    messages.append(script.wave("raw", DAY_S * FS + tick * 32, 32))
                    messages += [script.wave("detrended", (n - 4) * FS, FS)] * (tick % 8 == 0)
                for message in messages:
                    publisher.publish(message)
            tick += 1


@contextmanager
def window_on(script, beds):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        broker = Broker(listen=f"127.0.0.1:{probe.getsockname()[1]}")
    context = multiprocessing.get_context("spawn")
    ready, stop = context.Event(), context.Event()
    server = context.Process(target=serve, args=(script, broker, beds, ready, stop))
    server.start()
    bed = "bed-1" if beds == 1 else None
    try:
        assert ready.wait(90), "the broker did not start"
        with Subscriber(broker, bed) as subscriber:
            window = Window(subscriber, bed)
            window.show()
            while sum(bool(one.current) for one in window.beds.by_name.values()) < beds:
                assert server.is_alive(), "the beds stopped"
                wait(0.2)
            yield window
            window.close()
    finally:
        stop.set()
        server.join()


def wait(seconds):
    loop = QEventLoop()
    QTimer.singleShot(round(seconds * 1000), loop.quit)
    loop.exec()


class PaintTimes(QObject):
    def __init__(self, widget):
        super().__init__()
        self.times = []
        widget.installEventFilter(self)

    def eventFilter(self, watched, event):
        if event.type() == QEvent.Type.Paint:
            self.times.append(time.perf_counter())
        return False


def report(title, window, moving):
    """Frames are counted as paints of `moving`, which is made to paint on each of the window's own frames."""
    window.timer.timeout.connect(moving.update)
    paints, cpu = PaintTimes(moving), time.process_time()
    wait(MEASURED_S)
    cpu, apart = (time.process_time() - cpu) / MEASURED_S, np.diff(paints.times) * 1000
    whole = np.median([timed(window.repaint) for _ in range(20)])
    print(
        f"{title}: {1000 / apart.mean():.1f} frames/s (the timer asks for {1000 / FRAME_MS:.1f}), "
        f"99% within {np.percentile(apart, 99):.0f} ms of the last, {cpu:.0%} of a core; "
        f"everything repainted at once: {whole:.0f} ms of CPU"
    )


def timed(job):
    began = time.thread_time()
    job()
    return (time.thread_time() - began) * 1000


class Feed(Subscriber):
    """Hands the window a day's messages faster than a broker could."""

    def __init__(self):
        super().__init__(Broker(), "bed-1")
        self.connected, self.messages = True, []

    def poll(self):
        messages, self.messages = self.messages, []
        return [("bed-1", message) for message in messages]


def simulated_day(script):
    """Every reading of a day goes in, after a day of history, so that the trend is full throughout."""
    feed, now = Feed(), [0.0]
    window = Window(feed, "bed-1", lambda: now[0])
    window.timer.stop()
    window.show()
    feed.messages = [*script.opening(), script.history(AskHistory("a", DAY_S, 800), 0)]
    QTest.keyClick(window, Qt.Key.Key_5)
    print("A simulated day at 19 channels. The frame that takes in a reading is timed, and the 6 after it.")
    print(" hour  resident MB  median ms of CPU: that frame, the slowest after it")
    times = []
    for end in range(180, DAY_S + 1, 180):
        feed.messages += [message for n in range(end - 179, end) for message in script.second(n)]
        now[0] = end - 1.0
        window.beds.poll(now[0], window.hear)
        feed.messages = [*script.second(end), script.wave("raw", (end - 10) * FS, 10 * FS)]
        now[0] = float(end)
        frames = [timed(lambda: (window.frame(), QApplication.processEvents())) for _ in range(7)]
        times.append((frames[0], max(frames[1:])))
        if end % 10800 == 0:
            resident_mb = psutil.Process().memory_info().rss / 1e6
            print(f"{end // 3600:5} {resident_mb:12.1f}    {np.median(times, axis=0).round(1)}")
            times = []
    window.close()


if __name__ == "__main__":
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    from entrowatch.monitor.window.window import FRAME_MS, Window

    QApplication([]).setStyle("Fusion")
    bed_script = Script()
    with window_on(bed_script, 1) as bedside:
        QTest.keyClick(bedside, Qt.Key.Key_5)
        wait(10)
        trends = bedside.bedside.trend.trends
        title = f"19 channels, {(trends.newest - trends.oldest) / 3600:.0f} h of trend"
        report(title, bedside, bedside.bedside.eeg.lanes.viewport())
    with window_on(bed_script, 40) as ward:
        wait(6)
        report("40 beds of 19 channels", ward, ward.header.clock)
    simulated_day(bed_script)
