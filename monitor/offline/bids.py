"""Export a recording folder as BIDS-EEG. Each BDF+ file, of up to an hour, is copied as one run."""

import json
import re
import shutil
import tempfile
import warnings
from bisect import bisect_right
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import mne
import mne_bids
import numpy as np

from ...stream.errors import EntrowatchError
from ...stream.messages import Config, Event, unix_time
from ...stream.recording.archive import Archive, RawFile
from ...stream.recording.bdf import BdfReader
from ..output.atomic import unwritable
from ..output.console import printable, say
from ..output.progress import Progress
from ..output.tables import VALUE_COLUMNS, safe_cell, value_cells

_DESCRIPTION = "dataset_description.json"
_PARTICIPANTS = ("participants.tsv", "participants.json")
_README = """\
EEG recorded with entrowatch, unfiltered and at its own rate, for research use only.

Each run is one unbroken BDF+ file. scans.tsv gives its start in UTC; between runs there may be a gap.

In events.tsv:
- BAD_padding covers the filler that completes a file's last record. It is not EEG.
- BAD_missing covers samples that never arrived, on the channels listed in the column `missing`. They hold
  the file's lowest value. A channel with no sample in a whole run is `bad` in channels.tsv instead.
- The column `time` is an event's time in UTC. An event that fell between two runs stands at the start of
  the later one, and one after the last run at its end.
"""
# MNE would reject EEG under such a description, or a reader would take it for something other than text.
_MISTAKABLE = re.compile(r"""bad|edge|["'#]|(n/a|nan|na|none|null)?$""", re.IGNORECASE)


class _EventRow(NamedTuple):
    onset_s: float
    duration_s: float
    description: str
    time: str = "n/a"
    missing: str = "n/a"
    cells: tuple[tuple[str, str], ...] = ()
    """A mark's label, value and unit, by column."""


def write_bids(
    archive: Archive, out: Path, subject: str, *, session: str | None, within: tuple[float, float], all_events: bool
) -> None:
    """Make a dataset, or add a subject or a session to one. Nothing appears at `out` until all of it is written."""
    subject = subject.removeprefix("sub-")
    root = out.resolve()
    if not re.fullmatch(r"[A-Za-z0-9]{1,64}", subject):
        raise EntrowatchError(f"--subject must be up to 64 letters and digits, such as 01, not {subject!r}.")
    session = session and session.removeprefix("ses-")
    if session is not None and not re.fullmatch(r"[A-Za-z0-9]{1,64}", session):
        raise EntrowatchError(f"--session must be up to 64 letters and digits, such as day2, not {session!r}.")
    every = _whole_files(archive)
    files = [file for file in every if within[0] < file.end and file.start < within[1]]
    if not files:
        raise EntrowatchError(f"{archive.folder} holds no EEG in that span. Check --from and --to.")
    added = Path(f"sub-{subject}", f"ses-{session}" if session else "")
    configs = {config.run: config for config in archive.configs()}
    events = [event for event in archive.events() if all_events or event.kind == "mark"]
    if archive.damage:
        say(archive.damage)
    try:
        adding = _is_dataset(out, added)
        root.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".entrowatch-", dir=root if root.exists() else root.parent) as scratch:
            staged = Path(scratch, "bids")
            staged.mkdir()
            for name in _PARTICIPANTS:
                if (root / name).is_file():
                    shutil.copyfile(root / name, staged / name)
            by_file = _events_by_file(every, configs, events)
            with warnings.catch_warnings(), mne.use_log_level("error"), Progress() as progress:
                progress.begin("Exporting", len(files))
                warnings.simplefilter("ignore")
                mne_bids.make_dataset_description(path=staged, name="entrowatch recording")
                for k, file in enumerate(files):
                    run = f"{k + 1:0{max(2, len(str(len(files))))}}"
                    path = mne_bids.BIDSPath(subject, session, task="monitoring", run=run, datatype="eeg", root=staged)
                    _write_run(file, configs[file.run], by_file[every.index(file)], path, Path(scratch, "run.bdf"))
                    progress.advance()
            _publish(staged, root, added, adding)
    except OSError as error:
        raise unwritable(out, error) from None
    say(f"Wrote {len(files)} run{'' if len(files) == 1 else 's'} of {added.as_posix()} to {out}, as BIDS-EEG.")


def _whole_files(archive: Archive) -> list[RawFile]:
    """Return the files that hold at least a record of EEG, in order of time. Print which are missing or cut."""
    files = []
    for file in archive.files():
        try:
            found = BdfReader(file.path).n_samples
        except (OSError, ValueError):
            found = 0
        if found < file.samples:
            say(f"{file.path.name} is {'cut short' if found else 'missing or unreadable, and left out'}.")
        if found and file.samples:
            files.append(file)
    if not files:
        raise EntrowatchError(f"{archive.folder} holds no EEG. For its readings, give an --out ending in .csv.")
    return sorted(files, key=lambda file: file.start)


def _is_dataset(out: Path, added: Path) -> bool:
    """Return True for a dataset that can be added to, and False for an unused path. Refuse anything else."""
    if not out.exists() or (out.is_dir() and not any(out.iterdir())):
        return False
    if not (out / _DESCRIPTION).is_file():
        raise EntrowatchError(
            f"{out} exists and is not a BIDS dataset. Give --out a new folder, or a path ending in .csv."
        )
    if (out / added).exists():
        raise EntrowatchError(f"{out} already holds {added.as_posix()}. Choose another --subject, --session or --out.")
    return True


def _events_by_file(
    files: list[RawFile], configs: dict[str, Config], events: list[Event]
) -> dict[int, list[_EventRow]]:
    """Assign the events to files by their position in the run, which no clock step upsets, or else by time."""
    by_file = defaultdict(list)
    by_run = defaultdict(list)
    for k, file in enumerate(files):
        by_run[file.run].append(k)
    starts = [file.start for file in files]
    for event in events:
        for k in by_run[event.run]:
            fs = configs[event.run].fs
            onset_s = event.seconds - files[k].position / fs
            if -0.5 <= onset_s * fs < files[k].samples - 0.5:
                break
        else:
            k = bisect_right(starts, unix_time(event.time) - 0.001)
            k, onset_s = (k, 0.0) if k < len(files) else (k - 1, np.inf)
        text = printable(event.text).strip()
        plain = event.kind == "mark" and safe_cell(text) == text and not _MISTAKABLE.match(text)
        cells = tuple(
            (name, str(cell)) for name, cell in zip(VALUE_COLUMNS, value_cells(event), strict=True) if cell != ""
        )
        by_file[k].append(
            _EventRow(max(onset_s, 0.0), 0.0, text if plain else f"{event.kind}: {text}", event.time, cells=cells)
        )
    return by_file


def _write_run(file: RawFile, config: Config, events: list[_EventRow], path: mne_bids.BIDSPath, copy: Path) -> None:
    shutil.copyfile(file.path, copy)  # The original may be growing, or end within a record.
    written = BdfReader(copy)
    written.repair()
    _escape_labels(copy, written.channels)
    real = min(file.samples, written.n_samples)
    raw = mne.io.read_raw_bdf(copy, stim_channel=[])
    fs = raw.info["sfreq"]
    leads = len(written.channels)
    raw.set_channel_types({name: _other_type(name) for name in raw.ch_names[leads:]})
    spans, absent = _missing(written, real, fs, raw.ch_names[:leads])
    spans += [event._replace(onset_s=min(event.onset_s, (real - 1) / fs)) for event in events]
    if real < written.n_samples:
        spans.append(_EventRow(real / fs, (written.n_samples - real) / fs, "BAD_padding"))
    spans.sort()
    raw.info["bads"] = absent
    raw.info["line_freq"] = {"50": 50, "60": 60}.get(config.settings.get("mains", ""))
    raw.set_annotations(None).set_meas_date(file.start)
    raw.set_annotations(
        mne.Annotations(
            [span.onset_s for span in spans],
            [span.duration_s for span in spans],
            [span.description for span in spans],
            extras=[{"time": span.time, "missing": span.missing} | _mark_columns(span, spans) for span in spans],
        )
    )
    sidecar = mne_bids.write_raw_bids(raw, path).copy().update(suffix="eeg", extension=".json").fpath
    if not spans:  # With no table, MNE-BIDS would take the file's own annotations, alarms and all.
        path.copy().update(suffix="events", extension=".tsv").fpath.write_text("onset\tduration\ttrial_type\n")
    # MNE-BIDS takes every BDF file for a Biosemi's.
    known = {"Manufacturer": "n/a", "SoftwareVersions": f"entrowatch {config.version}"}
    sidecar.write_text(json.dumps(json.loads(sidecar.read_text("utf-8-sig")) | known, indent=4), "utf-8")


def _mark_columns(span: _EventRow, spans: list[_EventRow]) -> dict[str, str]:
    """Return the columns of marks with a value, if the run has any. They begin `mark_`, as BIDS has a `value`."""
    cells = dict(span.cells)
    return {f"mark_{name}": cells.get(name, "n/a") for name in VALUE_COLUMNS} if any(one.cells for one in spans) else {}


def _other_type(name: str) -> str:
    """Return MNE's type for a channel that was recorded beside the EEG."""
    return next((kind for kind in ("eog", "ecg", "emg", "resp") if kind in name.lower()), "misc")


def _escape_labels(path: Path, labels: tuple[str, ...]) -> None:
    """Escape formulas in the file's labels. They are copied to channels.tsv, which people open in a spreadsheet."""
    with path.open("r+b") as file:
        file.seek(256)
        file.write(b"".join(safe_cell(label)[:16].ljust(16).encode() for label in labels))


def _missing(written: BdfReader, n_samples: int, fs: float, names: list[str]) -> tuple[list[_EventRow], list[str]]:
    """Return the stretches that some channels lack, and the channels that lack everything."""
    edges: list[list[int]] = [[] for _ in names]
    before = np.zeros((len(names), 1), bool)
    done = 0
    for samples in written.pieces(n_samples):
        lacking = np.isnan(samples)
        for row, at in np.argwhere(np.diff(lacking, prepend=before)).tolist():
            edges[row].append(done + at)
        before = lacking[:, -1:]
        done += samples.shape[1]
    stretches = defaultdict(list)
    for name, found in zip(names, edges, strict=True):
        for stretch in zip(found[::2], [*found[1::2], done], strict=False):
            stretches[stretch].append(name)
    absent = stretches.pop((0, done), [])
    return [
        _EventRow(start / fs, (stop - start) / fs, "BAD_missing", missing=safe_cell(",".join(lacking)))
        for (start, stop), lacking in stretches.items()
    ], absent


def _give_a_session(subject: Path, avoiding: str) -> None:
    """Move a subject's first export, which had no session, into one. BIDS does not allow both kinds side by side."""
    if not (subject / "eeg").is_dir():
        return
    session = next(name for name in ("ses-1", "ses-0") if name != avoiding)
    old, new = f"{subject.name}_", f"{subject.name}_{session}_"
    (subject / session / "eeg").mkdir(mode=0o700, parents=True, exist_ok=True)
    for path in [*subject.glob(f"eeg/{old}*"), *subject.glob(f"{old}scans.tsv")]:
        moved = path.replace(subject / session / path.parent.relative_to(subject) / path.name.replace(old, new, 1))
        if moved.name.endswith("scans.tsv"):
            moved.write_bytes(moved.read_bytes().replace(old.encode(), new.encode()))
    with suppress(OSError):
        (subject / "eeg").rmdir()
    say(f"The earlier export of {subject.name} had no session, and is now {session}.")


def _publish(staged: Path, root: Path, added: Path, adding: bool) -> None:
    readme = staged / "README"
    readme.write_text(f"{_README}\n{readme.read_text('utf-8-sig')}", "utf-8")
    for path in (staged, *staged.rglob("*")):
        path.chmod(0o700 if path.is_dir() else 0o600)
    if adding:
        _give_a_session(root / added.parts[0], avoiding=added.name)
        for name in (added if (root / added.parent).exists() else added.parent, *_PARTICIPANTS):
            (staged / name).replace(root / name)
    elif root.exists():  # An empty folder may be a mount point, or someone's working directory.
        for path in sorted(staged.iterdir(), key=lambda path: path.name == _DESCRIPTION):
            path.rename(root / path.name)
    else:
        staged.rename(root)
