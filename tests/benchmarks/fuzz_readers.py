"""Fuzzes one of our own readers: python tests/benchmarks/fuzz_readers.py edf|xdf|table FOLDER [SECONDS]

It needs the package atheris. Any input must give samples or a refusal, within 1 GB and 10 s. An input that gives
anything else is kept in FOLDER, and is worth a test.
"""

import sys
import traceback
import warnings
from pathlib import Path

import atheris
import edfio
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
with atheris.instrument_imports(include=["entrowatch"]):
    from entrowatch.devices.files import open_file
    from entrowatch.monitor.offline.annotations import read_annotations
    from entrowatch.stream.errors import EntrowatchError
    from entrowatch.stream.source.hints import Hints
from support.eeg_files import START, noise, table, xdf_header, xdf_offset, xdf_samples

KIND = sys.argv[1]
FOLDER = Path(sys.argv[2], KIND)
EEG = noise(2, 192)
ROWS = np.arange(192)


def edf_seeds():
    notes = [edfio.EdfAnnotation(0.5, 1, "BAD_blink"), edfio.EdfAnnotation(1, None, "go")]
    for whole, signal in ((edfio.Edf, edfio.EdfSignal), (edfio.Bdf, edfio.BdfSignal)):
        signals = [signal(EEG[0], 64, label="O1", physical_dimension="uV"), signal(ROWS // 50.0, 64, label="Status")]
        data = whole(signals, annotations=notes).to_bytes()
        yield from (data, data.replace(b"DF+C", b"DF+D"))
        yield data.replace(b"Startdate X X X X" + b" " * 30, b"Startdate 05-MAR-2024 X X entrowatch".ljust(47))


def xdf_seeds():
    for first, rate, marker_format, marker in ((5000, 64, "string", "go"), (START, 0, "float32", [3])):
        data = b"XDF:" + xdf_header(1, "Amp", "EEG", rate, ["O1", "Trigger"])
        data += xdf_header(2, "Cues", "Markers", 0, ["c"], marker_format)
        for second in (0, 1, 1, 2):
            rows = ROWS[64 * second :][:64]
            data += xdf_samples(1, first + rows / 64, np.column_stack([EEG[0, rows], rows // 50]))
            data += xdf_offset(1, 5001 + second, 0.1) + xdf_offset(2, 5001 + second, 0.1)
        yield data + xdf_samples(2, [5001.5, None], [marker] * 2)


def table_seeds():
    clock = [f"2024-03-05 10:00:{row / 64:06.3f}" for row in ROWS]
    yield table({"time": ROWS / 64, "O1": EEG[0], "marker": ROWS // 50}).encode()
    yield ("Rate: 64\n" + table({"n": ROWS % 64, "O1 (uV)": EEG[0]}, ";").replace(".", ",")).encode()
    yield table({"stamp": clock, "O1": EEG[0]}, "\t").encode()
    yield table({"a": ROWS, "b": EEG[0], "c": START + ROWS / 64}, " ", header=False).encode()
    yield "".join(f"{row:02X}" + f",FF30{row:02X}" * 8 + "\n" for row in ROWS[:40]).encode()


def read(data):
    path = FOLDER / "input"
    path.write_bytes(data)
    try:
        with warnings.catch_warnings(action="error"):
            file = open_file(path, Hints(fs=64) if len(data) % 5 == 0 else Hints())
            for chunk in file.chunks():
                assert chunk.samples.shape == (len(file.info.channels), len(chunk.stamps))
            read_annotations(file)
    except EntrowatchError:
        pass
    except Exception as error:
        ours = [frame for frame in traceback.extract_tb(error.__traceback__) if "entrowatch" in frame.filename][-1]
        (FOLDER / f"{type(error).__name__}-{Path(ours.filename).stem}-{ours.lineno}").write_bytes(data)


if __name__ == "__main__":
    (FOLDER / "corpus").mkdir(parents=True, exist_ok=True)
    for k, seed in enumerate({"edf": edf_seeds, "xdf": xdf_seeds, "table": table_seeds}[KIND]()):
        (FOLDER / "corpus" / f"seed-{k}").write_bytes(seed)
    limits = ["-rss_limit_mb=1024", "-timeout=10", f"-max_total_time={(sys.argv[3:] or [60])[0]}"]
    atheris.Setup([sys.argv[0], str(FOLDER / "corpus"), f"-artifact_prefix={FOLDER}/", *limits], read)
    atheris.Fuzz()
