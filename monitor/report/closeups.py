"""The analyses that need raw EEG: PE by lag and the Hilbert-Huang measures, on a few of the cleanest epochs."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ...stream.arrays import Floats
from ...stream.causes import RELIABLE
from ...stream.errors import EntrowatchError
from ...stream.pipeline import Span
from ...stream.protocols.epochs import Epoch, Epochs
from ...stream.protocols.mains import mains_shares
from ...stream.protocols.papers import LAGS, PROTOCOLS
from ...stream.settings import Settings
from ...stream.source import Chunk, SourceInfo
from ..output.positions import position
from ..output.progress import Progress
from .recording import Excerpt, Recording, RunSpan
from .series import Series

PE = PROTOCOLS["frantzidis"]
HHT = PROTOCOLS["hht"]
SHORT_EPOCH_S = 10.0
_STRETCHES = 3
_STRETCH_S = 100.0
# These margins let the cleaning learn the leads' usual size, and keep its edges away from the stretch.
_BEFORE_S = 30.0
_AFTER_S = 6.0
_MOST_DECOMPOSITIONS = 40  # An EEMD takes long. Every lead gets one epoch, and more only within this count.


@dataclass
class Closeups:
    stretches: int = 0
    pe_epoch_s: float = PE.epoch_s
    pe: dict[str, list[Floats]] = field(default_factory=lambda: defaultdict(list))
    """For each lead, the curve over LAGS of each of its epochs."""
    hht_epoch_s: float = HHT.epoch_s
    hht: dict[str, list[dict[str, float]]] = field(default_factory=lambda: defaultdict(list))
    """For each lead, the protocol's values for each of its epochs."""
    lead: str = ""
    """The lead whose spectra are drawn, from `samples`, which start at `start`."""
    samples: Floats | None = None
    start: float = 0.0
    hum: dict[str, list[Floats]] = field(default_factory=lambda: defaultdict(list))
    """For each lead, the shares of 50 and 60 Hz in each of its epochs."""


def closeups(recording: Recording, progress: Progress) -> Closeups:
    series = recording.series
    settings = replace(recording.settings, extra=())
    chosen = _cleanest(series)
    found = Closeups(len(chosen))
    candidates = defaultdict(list)
    curves: dict[float, dict[str, list[Floats]]] = defaultdict(lambda: defaultdict(list))
    padded = [RunSpan(s.run, max(0, s.start_s - _BEFORE_S), s.end_s + _AFTER_S) for s, _ in chosen]
    progress.begin(f"Finding clean epochs in {recording.name}", len(chosen))
    for (stretch, origin), wide, excerpt in zip(chosen, padded, recording.excerpts(padded), strict=True):
        span = Span(stretch.start_s - wide.start_s, stretch.end_s - stretch.start_s)
        for epoch_s in (PE.epoch_s, SHORT_EPOCH_S):
            for epoch in _epochs(excerpt, series, settings, PE.rate, epoch_s, span):
                for k, row in zip(epoch.leads, PE.steps(epoch, series.leads, settings, None), strict=True):
                    lead = series.leads[k]
                    curve = np.array([row[f"pe_{lag}"] for lag in LAGS])
                    if np.isfinite(curve).all():
                        curves[epoch_s][lead].append(curve)
                        found.hum[lead].append(np.hstack([*mains_shares(epoch.samples[[k]], PE.rate).values()]))
            if _enough(len(curves[epoch_s]), series):
                break
        for epoch_s in (HHT.epoch_s, SHORT_EPOCH_S):
            epochs = map(_with_all_clean_leads, _epochs(excerpt, series, settings, HHT.rate, epoch_s, span))
            best = max(epochs, key=lambda epoch: _rank(epoch, series), default=None)
            if best:
                candidates[epoch_s].append((best, origin + wide.start_s + best.seconds - epoch_s))
            if any(_enough(len(epoch.leads), series) for epoch, _ in candidates[epoch_s]):
                break
        progress.advance()
    if not _enough(len(curves[PE.epoch_s]), series) and len(curves[SHORT_EPOCH_S]) > len(curves[PE.epoch_s]):
        found.pe_epoch_s = SHORT_EPOCH_S
    found.pe = curves[found.pe_epoch_s]
    full, short = (max((len(e.leads) for e, _ in candidates[s]), default=0) for s in (HHT.epoch_s, SHORT_EPOCH_S))
    if not _enough(full, series) and short > full:
        found.hht_epoch_s = SHORT_EPOCH_S
    _decompose(found, candidates[found.hht_epoch_s], recording, progress)
    return found


def _enough(leads: int, series: Series) -> bool:
    """Tell whether so many leads have an epoch of the paper's length that a shorter one is not needed."""
    return leads > 0 and leads >= 0.75 * len(series.reliable_leads())


def _cleanest(series: Series) -> list[tuple[RunSpan, float]]:
    """Return the best stretch of each third of the usable EEG, with the time at which its run began."""
    quality = series.quality.mean(axis=1)
    if series.end - series.start <= _STRETCHES * _STRETCH_S and series.runs[0] == series.runs[-1]:
        spans = [(0, len(quality) - 1)]
    else:
        reliable = np.flatnonzero((series.quality >= RELIABLE).any(axis=1))
        total = np.cumsum(np.append(0, quality * series.steps_s))
        spans = []
        free = 0
        run_starts = np.maximum.accumulate(np.where(np.diff(series.runs, prepend=-1), np.arange(len(quality)), 0))
        for lasts in np.array_split(reliable, _STRETCHES):
            firsts = np.searchsorted(series.ends, series.ends[lasts] - _STRETCH_S, "right")
            firsts = np.maximum(np.maximum(firsts, run_starts[lasts]), free)
            if len(lasts):
                scores = np.round(total[lasts + 1] - total[firsts])
                tied = np.flatnonzero(scores == scores.max())
                best = tied[len(tied) // 2]
                spans.append((firsts[best], lasts[best]))
                free = lasts[best] + 1
    return [
        (
            RunSpan(
                int(series.runs[last]),
                max(0.0, series.seconds[first] - series.steps_s[first]),
                series.seconds[last],
            ),
            float(series.ends[last] - series.seconds[last]),
        )
        for first, last in spans
    ]


def _epochs(
    excerpt: Excerpt, series: Series, settings: Settings, rate: float, epoch_s: float, span: Span
) -> Iterator[Epoch]:
    n = excerpt.samples.shape[1]
    fs = excerpt.fs
    if min(n / fs, span.end_s) - span.start_s < epoch_s:
        return
    info = SourceInfo("", "excerpt", fs, series.leads, dated=False, exact=True)
    step = round(10 * fs)
    chunks = (Chunk(excerpt.samples[:, k : k + step], np.arange(k, min(k + step, n)) / fs) for k in range(0, n, step))
    try:
        yield from Epochs(info=info, chunks=chunks, settings=settings, rate=rate, epoch_s=epoch_s, span=span)
    except EntrowatchError:  # The reference lead is not among those chosen, or the excerpt is just too short.
        return


def _with_all_clean_leads(epoch: Epoch) -> Epoch:
    return replace(epoch, leads=tuple(np.flatnonzero(np.isfinite(epoch.samples).all(axis=1)).tolist()))


def _rank(epoch: Epoch, series: Series) -> tuple[bool, int]:
    """Rank an epoch by whether O1 is clean, which the map of correlations needs, and then by its clean leads."""
    return any(series.leads[k] == "O1" for k in epoch.leads), len(epoch.leads)


def _decompose(found: Closeups, epochs: list[tuple[Epoch, float]], recording: Recording, progress: Progress) -> None:
    series = recording.series
    if not epochs:
        return
    epochs = sorted(epochs, key=lambda item: _rank(item[0], series), reverse=True)
    (best, found.start) = epochs[0]
    batches = []
    shown = min(best.leads, key=lambda k: (series.leads[k] != "O1", (position(series.leads[k]) or (0, 2))[1]))
    found.lead = series.leads[shown]
    found.samples = best.samples[shown]
    counts = dict.fromkeys(range(len(series.leads)), 0)
    for epoch, _ in epochs:
        affordable = sum(counts.values()) + len(epoch.leads) <= _MOST_DECOMPOSITIONS
        leads = tuple(k for k in epoch.leads if affordable or not counts[k])
        counts |= {k: counts[k] + 1 for k in leads}
        batches += [replace(epoch, leads=leads[k : k + 10]) for k in range(0, len(leads), 10)]
    progress.begin(f"Decomposing epochs of {recording.name}", sum(counts.values()))
    for batch in batches:
        for k, row in zip(batch.leads, HHT.steps(batch, series.leads, recording.settings, None), strict=True):
            found.hht[series.leads[k]].append(row)
        progress.advance(len(batch.leads))
