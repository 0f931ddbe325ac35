"""Whole reports, from files and folders."""

import subprocess
import sys
from datetime import date, time
from pathlib import Path

import edfio
import numpy as np
import pytest
from entrowatch.devices.files import open_file
from entrowatch.monitor.output.progress import Progress
from entrowatch.monitor.report import report
from entrowatch.monitor.report.clock import Clock
from entrowatch.monitor.report.closeups import closeups
from entrowatch.monitor.report.from_file import from_file
from entrowatch.monitor.report.from_folder import from_folder
from entrowatch.monitor.report.recording import RunSpan
from entrowatch.stream.errors import EntrowatchError
from entrowatch.stream.measures import mse_slopes
from entrowatch.stream.settings import MEASURES, Settings
from entrowatch.stream.source.hints import Hints
from support.beds import fed_bed
from support.folders import QUICK, record
from support.pages import ReadPage, numbers
from support.signals import analyse, eeg_like, sleep

NAME = "_<i>$x^$"


def edf(path, x, names, fs=256, marks=()):
    signals = [
        edfio.EdfSignal(row, fs, label=name, physical_dimension="uV", physical_range=(-800, 800))
        for row, name in zip(x, names, strict=True)
    ]
    notes = [edfio.EdfAnnotation(seconds, None, text) for seconds, text in marks]
    edfio.Edf(
        signals, recording=edfio.Recording(startdate=date(2026, 3, 1)), starttime=time(9), annotations=notes
    ).write(path)
    return path


def page_of(*paths, settings=QUICK, timezone=None, **hints):
    out = paths[0].parent / "report.html"
    report(list(paths), out, settings, Hints(**hints), None, timezone)
    return ReadPage(out.read_text())


def command(*arguments):
    return subprocess.run(
        [Path(sys.executable).with_name("entrowatch"), "report", *arguments], capture_output=True, text=True
    )


def alpha(seconds):
    return 30 * np.sin(2 * np.pi * 10 * np.arange(seconds * 256) / 256)


@pytest.fixture(scope="module")
def one(tmp_path_factory):
    """O1 and O2 share an alpha rhythm. One lead has an awkward name, and Cz is dead."""
    x = eeg_like(62, channels=4)
    x[:2] += alpha(62)
    x[3] = 0
    path = edf(tmp_path_factory.mktemp("one") / "a&<b>.edf", x, ["O1", "O2", NAME, "Cz"], marks=[(5, "<script>dose")])
    samples = np.array([signal.data for signal in edfio.read_edf(path).signals])
    return page_of(path, settings=Settings(), timezone="America/New_York"), analyse(
        samples[:1], channels=["O1"], measures=MEASURES
    )


def test_the_values_are_the_means_of_the_analyzers_reliable_readings(one):
    page, result = one
    reliable, row = result.quality[0] >= 50, page.by_lead()["O1"]
    assert numbers(row["SampEn"])[0] == pytest.approx(result.sampen[0, reliable].mean(), abs=6e-4)
    assert numbers(row["PE"])[0] == pytest.approx(result.pe[0, reliable].mean(), abs=6e-5)
    assert float(page.table("Alpha / theta")["O1"]["Alpha"].split()[0]) == pytest.approx(
        result.alpha[0, reliable].mean(), abs=0.06
    )
    curves = [r.channels["O1"].mse for r in result.readings if r.mse and r.channels["O1"].quality >= 50]
    slopes = list(page.table("Slope 1, scales 1 to 5")["O1"].values())[1:]
    assert [numbers(cell)[0] for cell in slopes] == pytest.approx(mse_slopes(np.mean(curves, axis=0)), abs=6e-4)


def test_every_figure_of_one_recording_is_there(one):
    labels = {label for figure in one[0].figures for label in figure}
    assert {
        "Quality, %",
        "exp(SampEn)",
        "Multiscale entropy",
        "Permutation entropy by lag",
        "Alpha, 7.5–12.5 Hz",
    } <= labels
    assert {
        "Hilbert, Hz",
        "STFT, Hz",
        "Morlet, Hz",
        "Marginal spectrum",
        "DS",
        "SE",
        "Its correlation with O1's",
    } <= labels


def test_the_alpha_mode_finds_the_shared_rhythm(one):
    table = one[0].table("Correlation with O1")
    assert float(table["O1"]["Alpha mode, Hz"]) == pytest.approx(10, abs=0.3)
    assert (
        numbers(table["O2"]["Correlation with O1"])[0] > 0.7 > 0.2 > abs(numbers(table[NAME]["Correlation with O1"])[0])
    )


def test_a_dead_lead_has_a_reason_and_no_value(one):
    row = one[0].by_lead()["Cz"]
    assert row["Main fault"].startswith("flat") and (row["Usable"], row["SampEn"], row["PE"]) == (
        "0 s",
        "–",
        "–",
    )
    assert one[0].facts["Leads with reliable readings"] == "3 of 4"


def test_names_and_events_stay_text(one):
    page = one[0]
    assert not {"i", "b", "script"} & page.tags and NAME in page.figure("Quality, %")
    assert "a&<b>.edf" in page.texts["p"] and page.table("Text")["Mark 1"]["Text"] == "<script>dose"


def test_a_files_wall_clock_is_read_in_the_zone_given(one):
    assert one[0].facts["Start"] == "2026-03-01 09:00:00"
    assert one[0].table("Text")["Mark 1"]["Time"] == "2026-03-01 09:00:05"


def test_parameters_are_given_and_a_threshold_comes_with_its_studys_size(one):
    page = one[0]
    assert (page.facts["--window"], page.facts["--sampen-r"]) == ("30", "0.15")
    assert ["17 patients" in text for text in page.texts["p"] if "0.024" in text] == [True]
    assert not any(word in page.text.lower() for word in ("alzheimer", "dementia", "abnormal", "nan"))


@pytest.mark.parametrize(
    ("x", "reason"),
    [(eeg_like(3), "there are 3 s. Record more"), (np.zeros((1, 40 * 256)), "no lead ever had that")],
)
def test_too_little_eeg_gives_a_page_that_says_so(tmp_path, x, reason):
    page = page_of(edf(tmp_path / "a.edf", x, ["O1"]))
    assert reason in page.text and "The Hilbert-Huang analysis, because" in page.text and not page.figures


def test_frequent_artefacts_shorten_the_epochs(tmp_path):
    x = eeg_like(60)
    x[0, 14 * 256 :: 15 * 256] = 750
    text = page_of(edf(tmp_path / "a.edf", x, ["O1"])).text
    assert "10 s of clean EEG at O1" in text and "clean epochs of 10 s a lead" in text


def test_a_folder_gives_the_files_values_and_epochs(tmp_path):
    """Only a stretch in the middle is clean, so the excerpts must be taken from the right place."""
    x = eeg_like(400, 128)
    x[0, : 200 * 128 : 512] = x[0, 260 * 128 :: 512] = 750
    file, clock = open_file(edf(tmp_path / "a.edf", x, ["O1"], 128), Hints()), Clock("UTC")
    record(tmp_path / "home", np.hstack([chunk.samples for chunk in file.chunks()]), ["O1"], 128, rotate_s=110)
    both = (
        from_file(file, QUICK, clock, Progress()),
        from_folder(tmp_path / "home", Settings(), Hints(), clock, Progress()),
    )
    assert both[0].series.by_lead("sampen") == pytest.approx(both[1].series.by_lead("sampen"), abs=1e-5)
    for recording in both:
        first, second = recording.excerpts([RunSpan(0, 100, 230), RunSpan(0, 220, 500)])
        np.testing.assert_allclose(np.hstack([first.samples[:, :-1280], second.samples]), x[:, 12800:], atol=0.05)
        found = closeups(recording, Progress())
        assert found.hht_epoch_s == 30 and 196 <= found.start - recording.series.start <= 230


def test_simulated_eeg_is_called_so(tmp_path, one):
    with fed_bed(tmp_path / "demo", about={"origin": "simulated"}) as feed:
        feed.push(eeg_like(40))
    assert "SIMULATED" in page_of(tmp_path / "demo").text
    assert "SIMULATED" not in one[0].text


def test_visits_are_compared_lead_by_lead_unless_analysed_otherwise(tmp_path):
    x = eeg_like(27, channels=3)
    record(tmp_path / "late", x + alpha(27) * [[3], [0], [0]], ["O1", "T7", "Fz"], start=2e9)
    record(tmp_path / "early", x[:2], ["O1", "T3"], start=1e9)
    record(tmp_path / "other", x[:1, :1500], ["O1"], start=3e9, settings=Settings(window_s=10, r=0.2))
    page = page_of(tmp_path / "late", tmp_path / "other", tmp_path / "early")
    assert [row["Recording"] for row in page.table("Recording").values()] == ["early", "late", "other"]
    table = page.table("Visit 2")
    assert list(table) == ["O1", "T3", "Fz"]
    assert float(table["O1"]["Visit 2"]) < float(table["O1"]["Visit 1"]) - 0.2
    assert table["T3"]["Visit 2"] == table["T3"]["Visit 1"]
    assert "2 more days are needed" in page.text
    assert "Visit 3 from the comparison, because it was analysed with --sampen-r 0.2 against 0.15" in page.text
    assert {"Visit 1", "Visit 2"} <= set(page.figure("exp(SampEn)"))


def test_stage_annotations_in_a_file(tmp_path):
    x = eeg_like(50) + np.append(np.zeros(25 * 256), 3 * alpha(25))
    path = edf(tmp_path / "a.edf", x, ["C3"], marks=[(0, "Sleep stage W"), (25, "Sleep stage 3")])
    page = page_of(path, settings=Settings(window_s=10, measures=("sampen",), artefact_factor=None))
    table = page.table("Scored")
    assert list(table) == ["Wake", "N3"] and numbers(table["N3"]["SampEn"])[2] < numbers(table["Wake"]["SampEn"])[1]


def test_bad_input_is_refused_and_nothing_is_lost(tmp_path):
    file, out = edf(tmp_path / "a.edf", eeg_like(3), ["O1"]), tmp_path / "old.html"
    out.write_text("an earlier report")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for paths, to, hypnogram, message in (
        ([file], file, None, "not a report"),
        ([file], tmp_path, None, "it is a folder"),
        ([file, tmp_path / "b.edf"], out, None, "b.edf"),
        ([file, tmp_path], out, None, "not a recording folder"),
        ([file, file], out, None, "given twice"),
        ([file], out, tmp_path / "none.csv", "Can't read --hypnogram"),
        ([file, tmp_path], out, file, "fits one recording"),
        ([], out, None, "at least one"),
    ):
        with pytest.raises(EntrowatchError, match=message):
            report(paths, to, QUICK, Hints(), hypnogram, None)
    with pytest.raises(EntrowatchError, match="less than one --hop"):
        report([file], out, Settings(hop_s=10), Hints(), None, None)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_command_on_real_sleep_with_its_hypnogram(recordings, tmp_path):
    np.savetxt(tmp_path / "night.csv", sleep(recordings)[0][: 2300 * 100], "%.3f")
    flags = [
        "--fs",
        "100",
        "--hop",
        "5",
        "--measures",
        "sampen",
        "--hypnogram",
        recordings / "sleep/stages.csv",
    ]
    done = command(tmp_path / "night.csv", *flags, "--full", "--out", tmp_path / "r.html")
    assert done.returncode == 0, done.stderr
    page = ReadPage((tmp_path / "r.html").read_text())
    assert numbers(page.table("Scored")["N3"]["SampEn"])[2] < numbers(page.table("Scored")["N2"]["SampEn"])[1]
    assert "assumed to mean 5 wake" in page.text and "no time of day" in page.text


def test_the_command_on_eyes_open_and_closed(recordings, tmp_path):
    files = [recordings / f"clinical/eyes-{state}-64ch.edf" for state in ("open", "closed")]
    done = command(*files, "--channels", "O1,O2", "--full", "--out", tmp_path / "r.html")
    assert done.returncode == 0, done.stderr
    _, *rows = next(table for table in ReadPage((tmp_path / "r.html").read_text()).tables if table[0][0] == "PE")
    assert [lead for lead, opened, closed in rows if float(closed) < float(opened) - 0.1] == ["O1", "O2"]


def test_the_command_names_a_mistake_without_a_traceback(tmp_path):
    done = command(tmp_path / "a.edf", "--timezone", "Paris", "--out", tmp_path / "r.html")
    assert (done.returncode, done.stderr) == (
        1,
        "Error: --timezone 'Paris' is not known. Give a name such as Europe/Paris.\n",
    )


def test_a_format_that_is_a_folder_goes_to_its_own_reader(tmp_path):
    (tmp_path / "night.mff").mkdir()
    with pytest.raises(EntrowatchError, match="continuous EGI data"):
        page_of(tmp_path / "night.mff")
