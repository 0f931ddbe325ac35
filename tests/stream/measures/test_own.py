"""A user's own measures, by `extra=` and `--extra`."""

import csv
import json
import math
import threading
import time

import entrowatch
import numpy as np
import pytest
from entrowatch.stream import Analyzer, EntrowatchError, Settings
from entrowatch.stream.comparable import Method, stored_settings
from entrowatch.stream.measures.imported import import_functions
from entrowatch.stream.measures.table import computed
from entrowatch.stream.messages import decode_reading, encode
from entrowatch.stream.mqtt.topics import decode, topic
from support.commands import finish, made_up_edf
from support.signals import analyse, eeg_like

MINE = """
import os
import numpy as np

def spread(x, fs):
    return np.nanstd(x)

def broken(x, fs):
    return 1 / 0

def fatal(x, fs):
    os._exit(1)

def lonely(x):
    return 0
"""


def spread(x, fs):
    return np.nanstd(x)


@pytest.fixture
def mine(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    return tmp_path / "mine.py"


def test_a_function_gets_a_copy_of_each_cleaned_window_at_the_rate_of_analysis():
    def spoiler(x, fs):
        x[:] = 0
        return fs

    x = eeg_like(12, 500, 2)
    x[0, 3000:3400] = np.nan
    extra = {"rate": spoiler, "spread": spread, "masked": lambda x, fs: np.isnan(x).sum()}
    result = analyse(x, 500, window_s=4, hop_s=2, extra=extra)
    for reading in result.readings[1:]:
        end = round(reading.seconds * 256)
        for window, lead in zip(result.cleaned[:, end - 1024 : end], reading.channels.values(), strict=True):
            assert (lead.rate, lead.spread, lead.masked) == (256, np.nanstd(window), np.isnan(window).sum())
    assert result.readings[3].channels["c0"].masked > 200
    assert result.sampen == pytest.approx(analyse(x, 500, window_s=4, hop_s=2).sampen, nan_ok=True)


@pytest.mark.parametrize(
    "function",
    [lambda x, fs: 1 / 0, lambda x, fs: x, lambda x, fs: "3", lambda x, fs: None, lambda x, fs: math.inf],
)
def test_an_error_or_nonsense_gives_no_value_and_one_warning(function):
    with pytest.warns(UserWarning, match="Your measure bad failed") as caught:
        result = analyse(eeg_like(8, channels=2), window_s=4, extra={"bad": function, "spread": spread})
    assert len(caught) == 1
    assert np.isnan(result.bad).all() and (result.spread[:, -1] > 0).all()


def test_it_stands_flat_in_json_and_survives_the_way_to_a_screen():
    reading = analyse(eeg_like(8), window_s=4, extra={"two": lambda x, fs: 2, "none": lambda x, fs: math.nan})
    payload = encode(reading.readings[-1])
    lead = json.loads(payload)["channels"]["c0"]
    assert (lead["two"], lead["none"], "extra" in lead) == (2, None, False)
    _, heard = decode(topic("bed-1", "readings"), payload)
    assert heard.channels["c0"].two == 2 and math.isnan(heard.channels["c0"].none)
    assert encode(heard) == payload
    assert decode_reading(payload.replace(b'"two":2.0', b'"later":"text"')).channels["c0"].extra.keys() == {"none"}
    assert not hasattr(heard.channels["c0"], "three")


def until(analyzer, wanted):
    """Push a second at a time, and return the first lead that is `wanted`."""
    for second in np.split(eeg_like(600), 600, axis=1):
        for reading in analyzer.push(second):
            if wanted(reading.channels["O1"]):
                return reading.channels["O1"]
        time.sleep(0.1)
    raise AssertionError("It never came.")


def test_live_a_slow_function_skips_readings_and_holds_up_nothing():
    go = threading.Event()
    extra = {"slow": lambda x, fs: 7 * go.wait(), "spread": spread}
    analyzer = Analyzer(256, ["O1"], ["pe"], window_s=2, extra=extra, skip_slow=True)
    leads = [reading.channels["O1"] for reading in analyzer.push(eeg_like(12))]
    assert len(leads) == 9 and all(lead.slow is None and lead.pe > 0 for lead in leads[2:])
    assert until(analyzer, lambda lead: lead.spread).slow is None
    go.set()
    assert until(analyzer, lambda lead: lead.slow == 7).pe > 0


def test_live_a_function_that_kills_its_process_costs_only_its_own_values(mine):
    warned = []
    extra = import_functions([f"{mine}:fatal", f"{mine}:spread"])
    analyzer = Analyzer(256, ["O1"], ["pe"], window_s=2, extra=extra, skip_slow=True, on_warning=warned.append)
    assert until(analyzer, lambda lead: warned and (lead.spread or 0) > 0).pe > 0
    assert len(warned) == 1 and "fatal" in warned[0] and "died" in warned[0]


def test_stored_settings_name_the_measure_and_never_its_code(mine):
    settings = Settings(extra=import_functions([f"{mine}:spread"]))
    stored = json.loads(json.dumps(settings.stored()))
    assert computed(stored)[-1] == "spread" and "mine" not in json.dumps(stored)
    assert stored_settings(stored) == Settings()
    assert Method(settings, 256, ["O1"]).differences(Method(Settings(), 256, ["O1"])) == []
    with pytest.raises(EntrowatchError, match="functions by name"):
        stored_settings({"extra": [f"{mine}:spread"]})


@pytest.mark.parametrize("name", ["sampen", "quality", "time", "mse_3", "a b", "=x", "", 3])
def test_a_name_that_is_taken_or_not_plain_is_refused(name):
    with pytest.raises(EntrowatchError, match="can't have a measure named"):
        Settings(extra={name: spread})


@pytest.mark.parametrize(
    ("text", "said"),
    [("{}", "and its function"), ("{}:absent", "no function"), ("{}:lonely", "two arguments"), ("{}.py:f", "import")],
)
def test_a_function_that_cannot_be_used_is_refused_at_the_start(mine, text, said):
    with pytest.raises(EntrowatchError, match=said):
        import_functions([text.format(mine)])


def test_a_config_files_functions_become_the_last_columns_in_worker_processes(tmp_path, mine):
    (tmp_path / "lab.toml").write_text('extra = ["mine:spread", "mine.py:broken"]\nhop = 10\nmeasures = "pe"')
    files = [made_up_edf(tmp_path, name=name) for name in ("a.edf", "b.edf")]
    out = tmp_path / "out.csv"
    code, _, err = finish("analyze", *files, "--jobs", 2, "--config", tmp_path / "lab.toml", "--out", out)
    assert code == 0 and "Your measure broken failed (ZeroDivisionError" in err
    rows = list(csv.DictReader(out.read_text(encoding="utf-8-sig").splitlines()))
    assert list(rows[0])[-2:] == ["spread", "broken"] and {row["broken"] for row in rows} == {""}
    table = entrowatch.analyze(files[1], hop_s=10, measures=["pe"], extra={"spread": spread})
    assert [float(row["spread"]) for row in rows if row["file"] == "b.edf"] == table["spread"].tolist()
