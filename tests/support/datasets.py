"""A small BIDS dataset, written by MNE-BIDS."""

import mne
import mne_bids
import numpy as np

from .signals import eeg_like

FS = 128


def raw_of(x, names=("O1", "O2"), types="eeg", annotations=None):
    raw = mne.io.RawArray(x / 1e6, mne.create_info(list(names), FS, types), verbose="error")
    return raw.set_annotations(annotations)


def write_run(root, raw, subject="01", **entities):
    path = mne_bids.BIDSPath(subject, datatype="eeg", root=root, **{"task": "rest"} | entities)
    return mne_bids.write_raw_bids(raw, path, format="EDF", allow_preload=True, verbose="error").fpath


def write_dataset(root, people=6, seconds=20):
    """Everybody rests in two sessions, with more alpha in `closed`. One also has another task."""
    alpha = np.sin(2 * np.pi * 10 * np.arange(seconds * FS) / FS)
    for person in range(1, people + 1):
        for session, size in (("open", 0), ("closed", 25)):
            x = eeg_like(seconds, FS, 2, seed=100 * person + size) + size * alpha
            write_run(root, raw_of(x), f"{person:02}", session=session)
    write_run(root, raw_of(eeg_like(seconds, FS, 2)), session="open", task="oddball")
    rows = [f"sub-{person:02}\t{60 + person**2 % 11}\t{'AB'[person % 2]}\n" for person in range(1, people + 1)]
    (root / "participants.tsv").write_text("participant_id\tAge\tGroup\n" + "".join(rows))
    return root
