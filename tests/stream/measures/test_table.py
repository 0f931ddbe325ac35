"""What follows from the table of measures, and the settings that shape them."""

import json
import math

import entrowatch
import jinja2
import jsonschema
import numpy as np
import pytest
from entrowatch.stream import Analyzer, EntrowatchError, Settings
from entrowatch.stream.causes import SUPPRESSION
from entrowatch.stream.cleaning.cleaner import Cleaner
from entrowatch.stream.comparable import Method, stored_settings
from entrowatch.stream.measures.imported import import_functions
from entrowatch.stream.measures.table import MEASURES, computed, declared, value_of
from entrowatch.stream.messages import Config, encode
from entrowatch.stream.mqtt.homeassistant import discovery
from entrowatch.stream.readings import BANDS_HZ, ChannelReading
from entrowatch.stream.settings import BAND_EDGES, bands_between
from support import brute
from support.commands import ROOT
from support.signals import analyse, eeg_like

NO_MEASURES = {"quality", "reason", "fault", "mse", "rhythmic", "extra"}


def test_every_value_of_a_reading_has_a_row_and_a_column():
    assert set(MEASURES) == set(ChannelReading.__struct_fields__) - NO_MEASURES
    table = entrowatch.analyze(eeg_like(30), fs=256, hop_s=15)
    for name, measure in MEASURES.items():
        assert measure.low <= table[name].iloc[-1] <= measure.high, name
    assert {measure.also_valid_in for measure in MEASURES.values()} == {None, SUPPRESSION}
    assert len({measure.label for measure in MEASURES.values()}) == len(MEASURES)


@pytest.mark.parametrize("chosen", Settings().measures)
def test_the_table_knows_what_each_choice_computes(chosen):
    settings = Settings(measures=[chosen], window_s=10, hop_s=5)
    lead = Analyzer(256, ["O1"], settings=settings).push(eeg_like(14))[-1].channels["O1"]
    given = [name for name in MEASURES if math.isfinite(math.nan if (value := value_of(lead, name)) is None else value)]
    assert given == computed(settings.stored())


def test_band_edges_move_the_bands():
    x = eeg_like(12) / 10 + 20 * np.sin(2 * np.pi * 9 * np.arange(12 * 256) / 256)
    usual = analyse(x, measures=["bands"], window_s=8)
    moved = analyse(x, measures=["bands"], window_s=8, band_edges=(1, 4, 11, 13, 30))
    assert usual.alpha_rel[0, -1] > 0.95 and moved.theta_rel[0, -1] > 0.95
    assert bands_between(BAND_EDGES) == BANDS_HZ


@pytest.mark.parametrize("edges", ["1,4,8,13", "1,8,4,13,30", "1,4,8,13,x", 4, "1,4,8,13,100"])
def test_band_edges_that_make_no_sense_are_refused(edges):
    with pytest.raises(EntrowatchError, match="band_edges"):
        Analyzer(128, ["O1"], band_edges=edges)


@pytest.mark.parametrize("scales", [8, 24])
def test_the_scales_set_the_curves_length_but_not_the_slopes_meaning(scales):
    result = analyse(eeg_like(10), measures=["mse"], window_s=8, mse_scales=scales)
    lead = result.readings[-1].channels["c0"]
    assert lead.mse == pytest.approx(brute.mse(result.cleaned[0, -2048:], scales))
    assert math.isnan(lead.slope2) == (scales < 20)
    table = entrowatch.analyze(eeg_like(10), fs=256, window_s=8, mse_scales=scales)
    assert f"mse_{scales}" in table and f"mse_{scales + 1}" not in table and ("slope2" in table) == (scales > 20)


def test_an_older_run_had_the_default_edges_and_other_edges_are_not_comparable():
    old = stored_settings({"window_s": 30, "transient_factor": Settings().transient_factor})
    assert (old.band_edges, old.mse_scales) == (BAND_EDGES, 20)
    [difference] = Method(Settings(band_edges=[1, 4, 8, 13, 30]), 256, ["O1"]).differences(Method(old, 256, ["O1"]))
    assert difference.startswith("--band-edges 1,4,8,13,30")


@pytest.mark.parametrize(
    ("name", "value", "text"),
    [("pe", 0.91234, "0.912"), ("alpha", 1234.5, "1234"), ("slope2", -1e-5, "0.000"), ("lz", -0.00123, "−0.0012")],
)
def test_a_value_is_written_as_briefly_as_its_size_allows(name, value, text):
    assert declared(name).text(value) == text


def test_band_pe_equals_brute_force_on_the_band_and_noise_moves_it_less_than_pe():
    x = eeg_like(30) / 4 + 20 * np.sin(2 * np.pi * 6 * np.arange(30 * 256) / 256)
    x[0, 6000:6100] = np.nan
    settings = Settings(window_s=10, measures=["sampen_band"])
    band = np.hstack([final.band for final in Cleaner(256, ["c0"], settings).push(x, np.zeros(x.shape, np.uint8))])
    clean = analyse(x, window_s=10, measures=["pe", "pe_band"])
    assert clean.pe_band[0, 25] == pytest.approx(brute.pe(band[0, 16 * 256 : 26 * 256], 5, 3))
    hiss = np.diff(np.random.default_rng(1).normal(0, 2, 30 * 256 + 2), 2)
    noisy = analyse(x + hiss, window_s=10, measures=["pe", "pe_band"])
    assert abs(noisy.pe_band - clean.pe_band)[0, -1] < (noisy.pe - clean.pe)[0, -1] / 3


def test_the_schema_and_home_assistant_have_every_measure_and_a_users_own():
    settings = Settings(window_s=10, hop_s=5, mse_every_s=10, extra={"items": lambda x, fs: -2})
    skipping, whole = (
        json.loads(encode(reading)) for reading in Analyzer(256, ["O1"], settings=settings).push(eeg_like(19))[:0:-1]
    )
    schema = json.loads((ROOT / "docs/mqtt.schema.json").read_text(encoding="utf-8"))
    jsonschema.validate(whole, schema | {"$ref": "#/$defs/readings"})
    assert set(MEASURES) <= set(schema["$defs"]["ChannelReading"]["properties"])
    config = Config("r", "1", "", "live", 256, ("O1",), 3, settings.stored())
    sensors = [json.loads(payload) for _, payload in discovery("bed", config)]
    templates = {one["unique_id"].partition("_O1_")[2]: jinja2.Template(one["value_template"]) for one in sensors}
    assert list(templates) == [*MEASURES, "items", "quality"]
    for name, template in templates.items():
        assert float(template.render(value_json=whole)) == whole["channels"]["O1"][name]
    assert templates["slope1"].render(value_json=skipping) == ""
    whole["channels"]["O1"] |= {"quality": 25, "reason": "suppression", "suppression": 0.8}
    assert [templates[name].render(value_json=whole) for name in ("suppression", "pe_band")] == ["0.8", "None"]
    assert [one["name"] for one in sensors if one["enabled_by_default"]][-2:] == ["O1 items", "O1 quality"]


def test_the_manuals_lempel_ziv_works(tmp_path):
    code = (ROOT / "docs/measures.md").read_text(encoding="utf-8").partition("```python\n")[2].partition("```")[0]
    (tmp_path / "mine.py").write_text(code)
    x = np.vstack([eeg_like(30), np.random.default_rng(0).normal(0, 10, (1, 30 * 256))])
    x[:, 1000:1100] = np.nan
    red, white = analyse(x, hop_s=30, extra=import_functions([f"{tmp_path}/mine.py:lz"])).lz[:, -1]
    assert 0.3 < red < 0.9 < white < 1.1
