"""`entrowatch.methods`: a table's parameters as the methods paragraph of a paper."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from ...stream.causes import RELIABLE
from ...stream.errors import EntrowatchError
from ...stream.measures.table import OWN_MEASURES

_REFERENCES = {
    "Abásolo et al. 2006": "Abásolo D, Hornero R, Espino P, Álvarez D, Poza J (2006). Entropy analysis of the EEG "
    "background activity in Alzheimer's disease patients. Physiological Measurement 27(3), 241–253.",
    "Bandt and Pompe 2002": "Bandt C, Pompe B (2002). Permutation entropy: a natural complexity measure for time "
    "series. Physical Review Letters 88(17).",
    "Costa et al. 2002": "Costa M, Goldberger AL, Peng C-K (2002). Multiscale entropy analysis of complex physiologic "
    "time series. Physical Review Letters 89(6), 068102.",
    "Frantzidis et al. 2012": "Frantzidis CA, Ladas A, Diamantoudi MD, et al. (2012). What are the symbols of "
    "Alzheimer? A permutation entropy based symbolic analysis for the detection of early changes of the "
    "electroencephalographic complexity due to mild Alzheimer. IEEE 12th International Conference on Bioinformatics "
    "& Bioengineering, Larnaca.",
    "Huang et al. 1998": "Huang NE, Shen Z, Long SR, et al. (1998). The empirical mode decomposition and the Hilbert "
    "spectrum for nonlinear and non-stationary time series analysis. Proceedings of the Royal Society of London A "
    "454, 903–995.",
    "Richman and Moorman 2000": "Richman JS, Moorman JR (2000). Physiological time-series analysis using approximate "
    "entropy and sample entropy. American Journal of Physiology: Heart and Circulatory Physiology 278(6), "
    "H2039–H2049.",
    "Tsai 2014": "Tsai P-H (2014). The application of non-linear signal processing of electroencephalography in "
    "Alzheimer's disease. Doctoral dissertation, National Taiwan University.",
    "Tsai et al. 2015": "Tsai P-H, Chang S-C, Liu F-C, Tsao J, Wang Y-H, Lo M-T (2015). A novel application of "
    "multiscale entropy in electroencephalography to predict the efficacy of acetylcholinesterase inhibitor in "
    "Alzheimer's disease. Computational and Mathematical Methods in Medicine 2015, 953868.",
}
_PAPERS = {
    "tsai": ("Tsai 2014", "Tsai et al. 2015"),
    "abasolo": ("Abásolo et al. 2006",),
    "frantzidis": ("Frantzidis et al. 2012",),
    "hht": ("Tsai 2014",),
}
_PAPERS_BANDS = "1.5,3.5,7.5,12.5,25"

Record = Mapping[str, Any]


def methods(table: Any) -> str:
    """Write the methods paragraph for a result, with its parameters, the exact build and the references.

    Parameters
    ----------
    table : pandas.DataFrame or path
        What `analyze` or `study` returned, or the table or folder that one of the commands wrote.

    Returns
    -------
    str
        The paragraph, and under it a line for each reference. Add how the EEG was recorded.

    Raises
    ------
    EntrowatchError
        If the table no longer has its parameters, which `merge` and `concat` may drop from `attrs`.

    Examples
    --------
    >>> import entrowatch, numpy
    >>> table = entrowatch.analyze(numpy.random.default_rng(0).normal(0, 20, 2560), fs=256, window_s=5, m=3)
    >>> "(Richman and Moorman 2000) was computed with m = 3 and r = 0.15" in methods(table)
    True
    """
    record = _record(table)
    writer = _Paragraph(record)
    try:
        paragraph = " ".join([*writer.cleaning(), *writer.cutting(), *writer.measures(), *_statistics(record)])
    except KeyError as error:
        raise EntrowatchError(f"The parameters lack {error}. Analyse the recordings again.") from None
    return "\n".join([paragraph, "", *(_REFERENCES[name] for name in sorted(writer.cited))]).strip()


def _record(table: Any) -> Record:
    record = getattr(table, "attrs", None)
    if isinstance(table, str | os.PathLike):
        path = Path(table).expanduser()
        path = path / "study.json" if path.is_dir() else path.with_suffix(".json")
        try:
            record = json.loads(path.read_bytes())
        except (OSError, ValueError) as error:
            raise EntrowatchError(f"Can't read the parameters in {path}: {error}.") from None
    if not isinstance(record, Mapping) or record.get("program") != "entrowatch":
        raise EntrowatchError(
            "This holds no parameters of entrowatch. Give the table as `analyze` returned it, or copy its `attrs`."
        )
    return record


def _and(items: Sequence[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


class _Paragraph:
    """Yields the paragraph's sentences, and collects the works that they cite."""

    def __init__(self, record: Record) -> None:
        self.cited: set[str] = set()
        self._record = record
        self._protocol = record.get("protocol")
        self._used = record.get("parameters", {})

    def cleaning(self) -> Iterator[str]:
        used = self._used
        paper = f", following {self._cite(*_PAPERS[self._protocol])}" if self._protocol else ""
        yield f"EEG was analysed with entrowatch {self._record.get('build') or self._record['version']}{paper}."
        if used["reference"]:
            named = {"average": "the average of the working leads", "linked-ears": "linked ears"}
            yield f"It was re-referenced to {named.get(used['reference'].lower(), used['reference'])}."
        if used["mains"] != "off":
            yield f"Mains at {used['mains'].replace('both', '50 and 60')} Hz was subtracted, with its second harmonic."
        masked = "Samples that were missing or marked as bad"
        if used["artefact_factor"]:
            yield (
                f"{masked}, flat (under {used['flat_uv']:g} µV rms) or clipped were masked. So were movement, "
                f"electrode pops and muscle, judged against the lead's median over two minutes (artefact factor "
                f"{used['artefact_factor']:g}; least swing {used['swing_uv']:g} µV; ceiling {used['ceiling_uv']:g} µV; "
                f"least muscle {used['muscle_uv']:g} µV rms), and mains of over {used['hum_uv']:g} µV rms."
            )
        else:
            yield f"{masked} were masked, and artefacts were not looked for."
        rate = used["resample_hz"]
        yield f"The signal was resampled to {rate:g} Hz." if rate else "The signal kept its own sampling rate."
        yield from self._filtering()

    def _filtering(self) -> Iterator[str]:
        used = self._used
        detrend = used.get("detrend")
        if self._protocol == "abasolo":
            yield "Each epoch was band-passed at {:g}–{:g} Hz.".format(*used["band_hz"])
        elif detrend == "emd":
            where = "each epoch" if self._protocol else "overlapping stretches of 8 s"
            yield (
                f"The trend was removed by empirical mode decomposition ({self._cite('Huang et al. 1998')}) of {where}"
                f"{' with PyEMD' * (used['emd'] == 'pyemd')}, dropping the modes below {used['cutoff_hz']:g} Hz."
            )
        elif detrend in ("highpass", "polynomial"):
            way = "a zero-phase high-pass at 0.15 Hz" if detrend == "highpass" else "a polynomial of degree 3"
            yield f"The trend was removed with {way}."

    def cutting(self) -> Iterator[str]:
        record = self._record
        used = self._used
        if record["start_s"] or record["duration_s"]:
            end = f"{record['start_s'] + record['duration_s']:g} s" if record["duration_s"] else "its end"
            yield f"Each recording was taken from {record['start_s']:g} s to {end}."
        trials = record.get("trials")
        if trials:
            events = _and([f"“{name}”" for name in trials["events"]])
            event = f"each event {events}".strip()
            yield f"Trials ran from {trials['tmin']:.3g} to {trials['tmax']:.3g} s, counted from {event}."
        if self._protocol:
            yield f"Each lead was cut into separate artefact-free epochs of {used['epoch_s']:g} s."
            if record.get("by"):
                yield "Those wholly within an annotated condition were averaged."
            return
        if trials and trials["tmax"] - trials["tmin"] < used["window_s"] + used["hop_s"] - 1e-6:
            windows = f"on one window of {used['window_s']:.3g} s for each trial"
        else:
            windows = f"on windows of {used['window_s']:g} s, every {used['hop_s']:g} s"
            if trials or record.get("by"):
                windows += f" from the start of each {'trial' if trials else 'annotated condition'}, and averaged"
        yield (
            f"Measures were computed for each lead {windows}, leaving out masked samples. A window counted as "
            f"reliable if at least {RELIABLE}% of it was usable."
        )
        if used.get("delay_s") == 0:
            yield "Each window was cleaned without the samples after it, as for feedback."

    def measures(self) -> Iterator[str]:
        used = self._used
        chosen = set(used.get("measures", ()))
        if chosen & {"sampen", "sampen_band", "mse"}:
            yield (
                f"Sample entropy ({self._cite('Richman and Moorman 2000')}) was computed with m = {used['m']} and "
                f"r = {used['r']:g} times the standard deviation."
            )
        if "mse" in chosen:
            scales = used.get("scales") or used["mse_scales"]
            slopes = "slopes over scales 1–5 and 6–20" if scales >= 20 else "slope over scales 1–5"
            yield (
                f"Multiscale entropy ({self._cite('Costa et al. 2002')}) took scales 1 to {scales}, with r fixed from "
                f"scale 1, and its {slopes} ({self._cite('Tsai et al. 2015')})."
            )
        if chosen & {"pe", "pe_band"}:
            lags = used.get("lags")
            lag = f"lags of {lags[0]} to {lags[-1]}" if lags else f"a lag of {used['pe_lag']}"
            yield (
                f"Permutation entropy ({self._cite('Bandt and Pompe 2002')}) was of order {used['pe_order']}, at "
                f"{lag} samples, and normalised."
            )
        yield from self._band(chosen)
        if "spectral_entropy" in chosen:
            spectrum = "periodogram" if self._protocol else "Welch spectrum"
            yield f"Spectral entropy was the normalised Shannon entropy of the {spectrum} over 0.5–40 Hz."
        if "bands" in chosen:
            edges = used.get("band_edges", _PAPERS_BANDS).split(",")
            names = ("delta", "theta", "alpha", "beta")
            bands = [f"{name} ({low}–{high} Hz)" for name, (low, high) in zip(names, pairwise(edges), strict=True)]
            yield f"Power in {_and(bands)} came from Welch's method, with 2 s Hann segments."
        if self._protocol == "hht":
            yield (
                f"Hilbert spectra ({self._cite('Huang et al. 1998')}) came from ensemble empirical mode decomposition "
                f"({used['ensemble']} copies, with noise of {used['noise']:g} SD), without the modes below "
                f"{used['cutoff_hz']:g} Hz. The alpha mode was correlated with that of {used['reference_lead']}."
            )
        if used.get(OWN_MEASURES):
            yield f"Our own code computed {_and(used[OWN_MEASURES])} on the same cleaned windows."

    def _band(self, chosen: set[str]) -> Iterator[str]:
        names = [name for name in ("sampen_band", "pe_band") if name in chosen]
        if not names:
            return
        yield (
            f"For {_and(names)}, the signal was first low-passed at {self._used['band_hz']:g} Hz and, if recorded at "
            "192 Hz or more, weighted against the flat floor of muscle and noise, as measured over 64–96 Hz."
        )
        factor = self._used.get("transient_factor")
        if factor and "sampen_band" in names:
            yield f"sampen_band also left out transients of over {factor:g} times the window's calm size."

    def _cite(self, *works: str) -> str:
        self.cited.update(works)
        return _and(works)


def _statistics(record: Record) -> Iterator[str]:
    design = record.get("design")
    if not design:
        return
    covariates = _and(design["covariates"])
    yield f"Reliable values were averaged for each of {design['people']} people, and tested at each lead."
    if design["conditions"]:
        each = f"Each person's {design['within']} {design['conditions'][0]} less their {design['conditions'][1]}"
        test = f"the intercept of a linear model with {covariates}" if covariates else "a paired t-test"
        yield f"{each} was the feature." if design["compare"] or design["score"] else f"{each} was tested by {test}."
    if design["compare"]:
        test = f"a linear model that held {covariates} fixed" if covariates else "Mann-Whitney's test"
        yield f"Groups {_and(design['compare'])} were compared by {test}."
        yield (
            "The best single feature was chosen inside each fold of a cross-validation over people, and its held-out "
            "AUC was compared with that of the same search on shuffled groups."
        )
    if design["score"]:
        held = f", and with {covariates} held fixed" if covariates else ""
        yield f"Features were correlated with {design['score']} by Pearson's and Spearman's methods{held}."
    yield "Tests were two-sided, with Benjamini and Hochberg's correction over all the features."
    if design["compare"] or (design["conditions"] and not design["score"]):
        yield "Family-wise p values came from the strongest t statistic under permutation."
