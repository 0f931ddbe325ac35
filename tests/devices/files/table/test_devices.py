"""Tables in the layouts of known devices, and the ways in which a logger bends a rate."""

import json

import numpy as np
import pytest
from entrowatch.stream import EntrowatchError
from entrowatch.stream.source import Chunk
from entrowatch.stream.source.known_devices import BY_NAME
from entrowatch.stream.timing.timeline import Gap, Timeline
from support.eeg_files import START, noise, read, table
from support.signals import eeg_like

MINDWAVE_UV = 0.2197
ROWS = np.arange(3072)
EEG = noise(16, len(ROWS))
COUNTS = eeg_like(12)[0].round().astype(int) * 3 + ROWS % 3


def stamps(seconds):
    return [f"{START + second:.4f}" for second in seconds]


def test_muse_direct_has_rows_of_other_sensors(save):
    lines = ["timestamps,eeg_1,eeg_2,eeg_3,eeg_4,eeg_5,eeg_6,acc_1,drlref_1"]
    for k, stamp in enumerate(stamps(ROWS / 256)):
        lines.append(f"{stamp},{','.join(map(str, EEG[:4, k]))},nan,nan,,")
        lines += [f"{stamp},,,,,,,{EEG[4, k]},"] if k % 5 == 0 else []
        lines += [f"{stamp},,,,,,,,{EEG[5, k]}"] if k % 9 == 0 else []
    found = read(save("\n".join(lines)))
    assert found.info.fs == 256
    np.testing.assert_array_equal(found.samples, EEG[:4])


def test_any_sensor_with_rows_of_its_own_is_not_eeg(save):
    lines = ["time,left,wobble"]
    for k, stamp in enumerate(stamps(ROWS / 250)):
        lines += [f"{stamp},{EEG[0, k]},", f"{stamp},,{EEG[1, k]}"][: 2 if k % 8 == 0 else 1]
    found = read(save("\n".join(lines)))
    assert found.info.fs == 250
    assert found.info.channels == ("left",)


@pytest.mark.parametrize("prefix", ["/muse", "Person0"])
def test_muse_player_gives_its_eeg_lines(save, prefix):
    lines = [f'{START}, {prefix}/config, {{"a": 1, "b": 2}}']
    for k, stamp in enumerate(stamps(ROWS / 220)):
        lines.append(f"{stamp}, {prefix}/eeg, {', '.join(map(str, EEG[:4, k]))}")
        lines += [f"{stamp}, {prefix}/eeg/quantization, 1, 1, 2, 4", f"{stamp}, {prefix}/acc, 1.5, 2.5, 9.1"]
    found = read(save("\n".join(lines) + "\n"))
    assert found.info.fs == 220
    assert found.info.channels == ("TP9", "AF7", "AF8", "TP10")
    np.testing.assert_array_equal(found.samples, EEG[:4])


def test_mindwave_counts_are_scaled_and_its_volts_are_no_second_lead(save):
    columns = {
        "timestampMs": (1000 * (START + ROWS / 512)).astype(int),
        "poorSignal": 0 * ROWS,
        "eegRawValue": COUNTS,
        "eegRawValueVolts": [f"{count * MINDWAVE_UV / 1e6:E}" for count in COUNTS],
        "attention": 40 + ROWS // 512,
    }
    found = read(save(table(columns)))
    assert found.info.fs == 512
    np.testing.assert_allclose(found.samples, [COUNTS * MINDWAVE_UV], rtol=1e-3)


@pytest.mark.parametrize("raw", [{}, {"Raw": COUNTS}])
def test_mindwave_summaries_are_refused_without_asking_for_a_rate(save, raw):
    columns = {"Attention": abs(COUNTS), "Mediation": abs(COUNTS[::-1]), **raw, "Delta": COUNTS**2}
    with pytest.raises(EntrowatchError, match="no waveform") as refusal:
        read(save(table(columns)))
    assert "--fs" not in str(refusal.value)


def test_a_device_polled_below_its_rate_is_refused(save):
    with pytest.raises(EntrowatchError, match=r"should be 512 Hz.* 128 rows"):
        read(save(table({"time": stamps(ROWS / 128), "raw": COUNTS, "poorSignal": 0 * ROWS})))


@pytest.mark.parametrize(
    ("name", "count_uv"), [("MindWave", 0.2197), ("bitalino", 0.07713), ("emotiv", 0.51), ("cyton", 0.02235)]
)
def test_a_device_is_a_unit(save, name, count_uv):
    found = read(save(table({"O1": COUNTS})), fs=256, unit=name)
    np.testing.assert_allclose(found.samples, [COUNTS * count_uv], rtol=1e-3)


def test_every_named_device_has_a_scale():
    assert all(device.count_uv for device in BY_NAME.values())


def opensignals(sensors, device="bitalino_rev", bits=10, **more):
    labels = [f"A{k + 3}" for k in range(len(sensors))]
    about = {"device": device, "sampling rate": 1000, "date": "2024-3-5", "time": "10:0:0.0"}
    about |= {"resolution": [4, 1, 1, *[bits] * len(sensors)], "sensor": sensors, "label": labels}
    about |= {"column": ["nSeq", "I1", "O1", *labels], **more}
    rows = table({"n": ROWS % 16, "i": 0 * ROWS, "o": 0 * ROWS, **dict.fromkeys(labels, COUNTS + 512)}, "\t", False)
    return f"# OpenSignals Text File Format\n# {json.dumps({'00:00': about})}\n# EndOfHeader\n{rows}"


@pytest.mark.parametrize(
    ("text", "count_uv"),
    [
        (opensignals(["ECGBIT", "EEGBITREV"]), 0.07713),
        (opensignals(["ECG", "EEG"], "biosignalsplux", bits=12), 0.01831),
        (opensignals(["ECGBIT", "EEGBITREV"], convertedValues=1), 1),
    ],
    ids=["bitalino", "plux", "converted"],
)
def test_opensignals_is_scaled_and_dated_by_its_header(save, text, count_uv):
    found = read(save(text))
    assert found.info.channels == ("A4",)
    assert found.info.fs == 1000
    assert found.stamps[0] == START
    np.testing.assert_allclose(found.samples, [(COUNTS + 512) * count_uv], rtol=1e-3)


@pytest.mark.parametrize(("sensor", "message"), [("RAW", "--unit.*bitalino"), ("ECGBIT", "No channel looks like EEG")])
def test_opensignals_without_an_eeg_sensor_is_not_guessed_at(save, sensor, message):
    with pytest.raises(EntrowatchError, match=message):
        read(save(opensignals([sensor])))


@pytest.mark.parametrize("motion", [0, 3])
def test_enobio_keeps_a_drifting_lead_in_its_place(save, motion):
    nanovolts = (1000 * EEG[: 8 + motion] + 2e7).round().astype(int)
    nanovolts[5] = 60_000_000 - 900 * ROWS + COUNTS
    columns = dict(enumerate([*nanovolts, 0 * ROWS, int(1000 * START) + 2 * ROWS]))
    found = read(save(table({str(k): cells for k, cells in columns.items()}, "\t", header=False), "a.easy"))
    assert found.info.fs == 500
    np.testing.assert_allclose(found.samples, nanovolts[:8] / 1000)


def test_any_nameless_lead_that_drifts_keeps_its_place(save):
    leads = {"a": EEG[0], "b": 5000 + 3.0 * ROWS + EEG[1] / 40, "c": EEG[2]}
    assert read(save(table(leads, header=False)), fs=250).info.channels == ("Ch1", "Ch2", "Ch3")


def test_the_gyros_of_a_nameless_emotiv_table_are_left_out(save):
    columns = [13000 + 1000 * ROWS // 128, ROWS % 129, *(EEG[:14] + 4200), *(EEG[14:] + 1650)]
    found = read(save(table({str(k): cells for k, cells in enumerate(columns)}, " ", header=False)))
    assert found.info.fs == 128
    np.testing.assert_allclose(found.samples, EEG[:14] + 4200)


def test_dsi_has_its_unit_and_date_in_the_title(save):
    title = "# Sample_Frequency_(Hz) =,300\n# Sensor_Data_Units =,uV\n# Date =,3/5/2024\n# Time =,10:00:00\n"
    found = read(save(title + table({"Time": [f"{t:.4f}" for t in ROWS / 300], "P3": EEG[0], "CM": EEG[1]})))
    assert found.info.channels == ("P3",)
    assert not found.info.unit_guessed
    assert found.stamps[0] == START


@pytest.mark.parametrize("heading", ["Channel 1 (V)", "A0"])
def test_an_amplifiers_output_asks_for_its_gain(save, heading):
    with pytest.raises(EntrowatchError, match="amplifier's gain"):
        read(save(table({heading: 2.5 + EEG[0] / 40})), fs=256)


@pytest.mark.parametrize("fs", [None, 128])
@pytest.mark.parametrize("names", [("O1", "O2", "QO1"), ("left", "right", "battery")])
def test_repeated_rows_are_no_samples(save, fs, names):
    polled = np.arange(1764) * 128 // 147
    cells = [EEG[0, polled], EEG[1, polled], COUNTS[:1764] % 3]
    found = read(
        save(table({"Timestamp": stamps(np.arange(1764) / 147), **dict(zip(names, cells, strict=True))})), fs=fs
    )
    assert found.info.fs == 128
    np.testing.assert_array_equal(found.samples, EEG[:2, :1536])


def test_the_repeats_of_a_coarse_signal_are_samples(save):
    coarse = (eeg_like(12)[0] / 12).round()
    found = read(save(table({"time": stamps(ROWS / 256), "O1 (uV)": coarse})))
    np.testing.assert_array_equal(found.samples, [coarse])


def gaps_s(found):
    timeline = Timeline(found.info.fs)
    items = timeline.push(Chunk(found.samples, found.stamps)) + timeline.finish()
    return [round(item.n_samples / found.info.fs) for item in items if isinstance(item, Gap)]


@pytest.mark.parametrize("pauses", [[9, 600, 45, 30, 12], [8] * 5])
def test_short_stretches_between_long_gaps_keep_their_rate(save, pauses):
    seconds = ROWS / 256 + np.repeat(np.cumsum([0, *pauses]), 512)
    found = read(save(table({"time": stamps(seconds), "O1": EEG[0]})))
    assert found.info.fs == 256
    assert gaps_s(found) == pauses


def test_bursts_with_stalls_keep_their_rate(save):
    bursts = np.split(np.arange(3000), 50)
    bursts = [*bursts[:5], np.concatenate(bursts[12:15]), *bursts[15:20], np.concatenate(bursts[24:27]), *bursts[27:]]
    seconds = np.concatenate([burst[-1] / 125 - 0.0004 * (burst[-1] - burst) for burst in bursts])
    assert read(save(table({"time": stamps(seconds), "O1": EEG[0, : len(seconds)]}))).info.fs == 125


@pytest.mark.parametrize("rows", [9000, 200_000])
def test_a_logger_that_slows_is_refused(save, rows):
    seconds = np.cumsum(1 / np.linspace(90, 40, rows))
    with pytest.raises(EntrowatchError, match="no steady rate"):
        read(save(table({"time": stamps(seconds), "raw": noise(1, rows)[0]})))


def test_nothing_is_measured_where_a_usual_rate_stops_holding(save):
    seconds = np.cumsum(np.repeat([1 / 256, 1 / 180, 1 / 256], [40_000, 20_000, 20_000]))
    found = read(save(table({"time": stamps(seconds), "O1": noise(1, len(seconds))[0]})))
    assert found.info.fs == 256
    assert not np.isnan(found.samples[0, :34_000]).any()
    assert np.isnan(found.samples[0, 46_000:54_000]).all()
    assert "180 rows a second, not 256" in found.markers[1][1]
