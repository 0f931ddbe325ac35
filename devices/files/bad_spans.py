"""Stretches that somebody has marked as bad, by MNE's convention. They are masked."""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...stream.arrays import Flags
from ...stream.source.channels import same_site
from .eegfile import EegFile


class BadSpan(NamedTuple):
    start_s: float
    """Seconds from the first sample."""
    duration_s: float
    leads: Collection[str] = ()
    """The leads that it applies to. Empty means all."""


def marks_bad(text: str) -> bool:
    return text.lower().startswith("bad")


def with_masked(file: EegFile, spans: Iterable[BadSpan]) -> EegFile:
    """Add the spans to the file's mask, and a note that says so."""
    info = file.info
    kept = [span for span in spans if span.duration_s > 0 and math.isfinite(span.start_s + span.duration_s)]
    if not kept:
        return file
    edges_s = np.array([(span.start_s, span.start_s + span.duration_s) for span in kept])
    begins, ends = np.clip(np.round(edges_s * info.fs), 0, 2**62).astype(np.int64).T
    rows = [
        [not span.leads or any(same_site(lead, named) for named in span.leads) for lead in info.channels]
        for span in kept
    ]

    def mask(first: int, stop: int) -> Flags:
        bad = info.mask(first, stop) if info.mask else np.zeros((len(info.channels), stop - first), bool)
        for k in np.flatnonzero((begins < stop) & (ends > first)):
            bad[rows[k], max(0, begins[k] - first) : ends[k] - first] = True
        return bad

    note = "What is marked as bad is masked."
    return replace(file, info=replace(info, mask=mask, notes=tuple(dict.fromkeys((*info.notes, note)))))
