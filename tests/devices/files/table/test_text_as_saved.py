"""However a table was saved, it gives the samples of the clean file, or a message that names the cause."""

import gzip
import re
import zipfile

import numpy as np
import pytest
from entrowatch.stream.errors import EntrowatchError
from support.eeg_files import START, noise, read, table

EEG = noise() + np.array([[4200.0], [0.0]])
STAMPS = START + np.arange(1500) / 250
CLEAN = table({"time": STAMPS, "Fp1 (µV)": EEG[0], "O1 (µV)": EEG[1]})


def german(text):
    return text.replace(",", ";").replace(".", ",")


def edit(row, change, text=CLEAN):
    lines = text.split("\n")
    lines[row] = change(lines[row])
    return "\n".join(lines)


FORMS = {
    "bom": CLEAN.encode("utf-8-sig"),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp437")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": german(CLEAN),
    "tabs and decimal commas": german(CLEAN).replace(";", "\t"),
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', german(CLEAN)).replace(";", ","),
    "comma and space with decimal commas": german(CLEAN).replace(";", ", "),
    "thousands": re.sub(r";4(\d{3}),", r";4.\1,", german(CLEAN)),
    "pipes": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "    "),
    "single blanks": CLEAN.replace(",", " "),
    "padded": CLEAN.replace(",", " , "),
    "true minus": CLEAN.replace("-", "−"),
    "upper case": CLEAN.replace("µ", "u").upper(),
    "title rows": "Ward 3, bed 2\nAge,81,\n2024,,\n\n" + CLEAN,
    "excel's sep line": "sep=;\n" + german(CLEAN),
    "names as a comment": "# " + CLEAN,
    "units row": edit(0, lambda _: "time,Fp1,O1\ns,uV,uV"),
    "rule under the names": edit(0, lambda line: line + "\n,-,-\n-----"),
    "empty rows": edit(700, lambda line: "\n,,\n  \n" + line) + "\n\n",
    "every other row empty": CLEAN.replace("\n", "\r\r\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "extra field": edit(700, lambda line: line + ",7"),
    "extra field in the first row": edit(1, lambda line: line + ",note"),
    "repeated names": edit(700, lambda line: "time,Fp1 (µV),O1 (µV)\n" + line),
    "comment": edit(700, lambda line: "# paused, 3, 4\n" + line),
    "totals": CLEAN + "Total,12.5,33.1\nRows: 1500\n",
    "no last line end": CLEAN.rstrip(),
    "cut between cells": CLEAN + "1709632806.000,4201.5",
    "cut within the last cell": CLEAN + "1709632806.000,4201.500,-1",
    "zeros after a power cut": CLEAN + "\0" * 5000,
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_samples_are_those_of_the_clean_file(save, form):
    whole = read(save(FORMS[form]))
    assert (whole.info.fs, whole.info.channels, whole.info.dated) == (250, ("Fp1", "O1"), True)
    np.testing.assert_allclose(whole.samples, EEG, rtol=0, atol=1e-9)
    np.testing.assert_allclose(whole.stamps, STAMPS, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("change", "channels"),
    [
        (lambda line: line.rpartition(",")[0] + ",#VALUE!", [1]),
        (lambda line: line.rpartition(",")[0] + ",", [1]),
        (lambda line: line.rpartition(",")[0] + ",inf", [1]),
        (lambda line: line.rpartition(",")[0] + ',"1x', [1]),
        (lambda line: line.split(",")[0] + ",,", [0, 1]),
        (lambda line: re.sub(",[^,]*", "", line, count=1), [0, 1]),
        (lambda line: line + line, [0, 1]),
    ],
)
def test_a_damaged_row_keeps_its_place_and_shifts_nothing(save, change, channels):
    expected = EEG.copy()
    expected[channels, 699] = np.nan
    whole = read(save(edit(700, change)))
    np.testing.assert_allclose(whole.samples, expected, rtol=0, atol=1e-9)
    np.testing.assert_allclose(whole.stamps, STAMPS, rtol=0, atol=1e-6)


@pytest.mark.parametrize("heading", ["", "O1\n", "Resting state, subject 12\n\n"])
@pytest.mark.parametrize("offset", [0, 800])
@pytest.mark.parametrize("decimals", [1, 3])
def test_a_lone_column_with_decimal_commas_is_one_lead(save, heading, offset, decimals):
    values = (EEG[1] + offset).round(decimals)
    text = heading + "\n".join(f"{value:.{decimals}f}".replace(".", ",") for value in values) + "\n"
    np.testing.assert_allclose(read(save(text), fs=100).samples, [values])


@pytest.mark.parametrize("channels", [2, 3])
def test_columns_of_whole_numbers_are_not_decimals_or_thousands(save, channels):
    values = (noise(channels) + 512).astype(int)
    text = table(dict(zip("abc", values, strict=False)), header=False)
    np.testing.assert_array_equal(read(save(text), fs=100).samples, values)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace(".", ","), "Commas seem both to separate the columns and to mark the decimals"),
        (table({"a": EEG[0], "b": EEG[1]}, header=False).replace(".", ","), "Commas seem both"),
        (edit(0, lambda _: "Fp1,O1"), "has 2 cells, but the data has 3"),
        (re.sub(r",-([\d.]+)", r",(\1)", CLEAN), r"Line \d+ has '\([\d.]+\)' in column 3"),
        (
            table({"O1": [f"{value:,.0f}" for value in EEG[1, :99] + 1000], "O2": [999] * 99}, "\t"),
            "decimals or thousands",
        ),
        ("\n".join(",".join(map(str, row)) for row in EEG), "one row for each sample"),
        ("1.5," * 30_000, "limit of 100,000 characters"),
        ("time,O1\n", "no rows of numbers"),
        ("", "is empty"),
        (bytes(range(256)) * 40, "no known format"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "Save the sheet as CSV"),
    ],
    ids=lambda value: "" if len(value) > 60 else None,
)
def test_what_cannot_be_read_for_sure_is_refused_with_its_cause(save, text, cause):
    with pytest.raises(EntrowatchError, match=f"^night.csv.*{cause}"):
        read(save(text), fs=250)


def test_a_notation_that_changes_late_in_the_file_stops_the_reading(save):
    values = noise(2, 60_000)
    text = table({"O1": values[0], "O2": values[1]}, ";")
    with pytest.raises(EntrowatchError, match=r"night.csv: Line 5\d{4} has"):
        read(save(text[:-50_000] + text[-50_000:].replace(".", ",")), fs=250)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(EntrowatchError, match=r"none\.edf does not exist"):
        read(tmp_path / "none.edf")
    with pytest.raises(EntrowatchError, match=tmp_path.name):
        read(tmp_path)


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"a.csv": CLEAN, "__MACOSX/._a.csv": "x", "readme.txt": "x"}, None),
        ({"a.csv": CLEAN, "b.csv": CLEAN}, "a.csv, b.csv, not one table"),
        ({"[Content_Types].xml": "", "xl/sheet1.xml": ""}, "Save the sheet as CSV"),
        ({"a.csv": "0\n" * 10_000_000}, "200 times its packed size"),
    ],
)
def test_archives(tmp_path, members, cause):
    with zipfile.ZipFile(path := tmp_path / "night.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    if cause is None:
        np.testing.assert_allclose(read(path).samples, EEG)
    else:
        with pytest.raises(EntrowatchError, match=cause):
            read(path)
