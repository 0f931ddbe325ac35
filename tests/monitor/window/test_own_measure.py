"""A measure from a file outside the project, from the command line to an alarm and a report."""

import csv
from datetime import UTC, datetime

import edfio
from entrowatch.stream import Settings
from entrowatch.stream.measures.imported import import_functions
from support.commands import Command, finish
from support.folders import record
from support.pages import ReadPage
from support.screens import banner, choose, number
from support.signals import eeg_like

MINE = """
import numpy as np

def level(x, fs):
    return 20 * np.log10(np.nanstd(x) / 100)
"""


def test_it_raises_an_alarm_in_the_window_and_shows_in_a_report_of_several_days(rig, tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    folder = tmp_path / "home"
    extra = import_functions([f"{tmp_path}/mine.py:level"])
    settings = Settings(window_s=10, measures=("sampen_band", "pe_band"), extra=extra)
    noon = datetime(2026, 3, 1, 12, tzinfo=UTC).timestamp()
    for day in range(4):
        record(folder, eeg_like(150, seed=day), ["O1"], run=f"r{day}", start=noon + 86400 * day, settings=settings)

    quiet = edfio.EdfSignal(0.5 * eeg_like(120, seed=9)[0], 256, label="O1", physical_dimension="uV")
    start = datetime.fromtimestamp(noon + 4 * 86400)
    edf = edfio.Edf([quiet], recording=edfio.Recording(startdate=start.date()), starttime=start.time())
    edf.write(tmp_path / "quiet.edf")
    window = rig.window()
    flags = ["--window", 10, "--measures", "sampen_band,pe_band", "--alarm-after", 5, "--record", folder]
    flags += ["--extra", f"{tmp_path}/mine.py:level", "--limit", "level:low=-18"]
    flags += ["--limit", "suppression:high=0.9", "--headless", "--speed", 6, "--broker", rig.broker.url]
    with Command("watch", tmp_path / "quiet.edf", *flags) as watch:
        rig.until(lambda: "level" in banner(window))
        assert [alarm.id for alarm in window.bedside.bed.alarms] == ["level-low:O1"]
        assert window.bedside.bed.limits("suppression") == (None, 0.9, None)
        choose(rig, window, "level", large=True)
        rig.until(lambda: number(window, "level").value.startswith("−2"))
        assert number(window, "level").limits == "alarm at < -18"
        assert watch.wait() == 0
        assert " level=-2" in watch.out

    (tmp_path / "mine.py").unlink()
    out = ("--out", tmp_path / "r.html", "--table", tmp_path / "r.csv", "--timezone", "UTC")
    code, _, err = finish("report", folder, "--show", "level,pe_band", *out)
    assert code == 0, err
    page = ReadPage((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert "level was −2" in page.text and "below the usual range, " in page.text
    assert page.figure("level")
    rows = [row for row in csv.DictReader((tmp_path / "r.csv").read_text().splitlines()) if row["measure"] == "level"]
    assert [row["date"] for row in rows] == [f"2026-03-0{day}" for day in range(1, 6)]
    assert finish("export", folder, "--out", tmp_path / "all.csv")[0] == 0
    assert (tmp_path / "all.csv").read_text(encoding="utf-8-sig").splitlines()[0].endswith(",pe_band,level")
    assert "There are: sampen_band" in finish("report", folder, "--show", "lvl", *out)[2]
