"""Which channels of a source are EEG, and what to call them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import EntrowatchError
from .units import is_other_quantity, split_unit

MAX_CHANNELS = 512

# The rows of the 10-05 system, front to back.
_ROWS = "N Fp AFp AF AFF F FFC FFT FC FT FCC FTT C T CCP TTP CP TP CPP TPP P PPO PO POO O OI I"
_PLACES = ["z", *(f"{number}{half}" for number in range(1, 11) for half in ("", "h"))]
_EARS = ("A1", "A2", "M1", "M2")
_SITES = {
    site.lower(): site
    for site in (
        *(row + place for row in _ROWS.split() for place in _PLACES),
        *_EARS,
        "Sp1",
        "Sp2",
        "Cb1",
        "Cb2",
    )
}
_RENAMED = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}

_PREFIX = re.compile(r"^(?:(?:eeg|raw|pol)[\s._:-]*)+", re.IGNORECASE)
_COMMON_REFERENCE = re.compile(r"[\s_:-]+(?:ref\d?|le|ar|av|avg|ave|average|car|cm|org|g2|gnd|raw|eeg)$", re.IGNORECASE)

# Words that mark another signal, or bookkeeping. A stem also matches the start of a longer word.
_OTHER_STEMS = (
    "ecg ekg eog emg heog veog aux acc gyr magnet quat motion marker event trig stim status annot counter "
    "batt time stamp packet packag sequence resp thor abd chest airflow flow nasal snor pleth pulse heart "
    "temperat therm photic impedance resist quality valid interpol digital analog elements headband "
    "delta theta alpha beta gamma optic label stage epoch trial subject condition attention meditation blink "
    "mellow concentration position pressure cannula oxygen ambient comment fft sync drlref"
)
_OTHER_WORDS = (
    "ppg bvp gsr eda spo sao etco hr bpm rr ibi imu mag pos body light lux pho chin leg arm loc roc lat rat "
    "eye sti ttl mrk mark cq eq pow pm hsi rssi index idx seq id date other unused misc class target "
    "sampling temp count rate dc mic sound effort cpap unix frame row unnamed poor mk"
)
_OTHER = re.compile(
    rf"(?:[a-z](?=eog|emg|ecg))?(?:{'|'.join(_OTHER_STEMS.split())})[a-z]*|{'|'.join(_OTHER_WORDS.split())}"
    r"|[agm][xyz]"  # The axes of a motion sensor.
)
# Spare inputs: EEG on a board that has nothing else, but not beside named electrodes.
_SPARE = re.compile(
    r"(?:eeg[\s._:-]*)?(?:(?:exg|erg|bip|x)[\s_-]*\d+|[xyz]|(?:re)?ref|gnd|cms?|drl)(?:\s*[-:/]\s*[a-z]\w{0,3})?"
    r"|pol\s.*|e[12]-[am][12]|[-.]+(?:-\d+)?",
    re.IGNORECASE,
)
_BAND = re.compile(r"delta|theta|alpha|beta|gamma", re.IGNORECASE)
_BRAIN_TYPES = {"eeg", "exg", "seeg", "ecog", "ieeg", "dbs"}


@dataclass(frozen=True)
class Picked:
    """The channels to analyse, as positions in the source and unique names, and the labels of the rest."""

    indices: tuple[int, ...]
    names: tuple[str, ...]
    left_out: tuple[str, ...]


def standard_name(label: str) -> str:
    """Return the 10-20 spelling of a label, or the label itself if it names no known site.

    >>> [standard_name(label) for label in ("EEG FP1-REF", "O1..", "eeg fpz-cz", "Left")]
    ['Fp1', 'O1', 'Fpz-Cz', 'Left']
    """
    text = _tidy(label)
    return "-".join(_electrodes(text)) or text


def modern_name(name: str) -> str:
    """Return the standard name, with T3, T4, T5 and T6 as T7, T8, P7 and P8."""
    return "-".join(_RENAMED.get(site, site) for site in _electrodes(name)) or _tidy(name)


def same_site(a: str, b: str) -> bool:
    """Tell whether two labels name the same lead, whatever their case, prefix, suffix or naming system."""
    return modern_name(a).casefold() == modern_name(b).casefold()


def numbered_by_bank(names: Sequence[str]) -> bool:
    """Tell whether names are BioSemi's sockets (A1..A32, B1..), where A1 is no ear and C3 is not the site C3."""
    return {"A3", "A4"} <= {name.upper() for name in names}


def is_site(label: str) -> bool:
    """Tell whether a label names an electrode of the 10-05 system, or a pair of them."""
    return bool(_electrodes(label))


def names_other_signal(label: str) -> bool:
    """Tell whether a label says that its channel is something other than EEG."""
    if is_site(label):
        return False
    words = re.findall(r"[a-z]+", label.lower())
    words += re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).lower())
    return "not used" in label.lower() or any(_OTHER.fullmatch(word) for word in words)


def name_band_powers(labels: Sequence[str]) -> bool:
    """Tell whether at least half of the labels, and two or more, name frequency bands."""
    bands = sum(bool(_BAND.search(label)) for label in labels)
    return bands >= max(2, len(labels) / 2)


def pick_channels(
    labels: Sequence[str],
    types: Sequence[str] | None = None,
    units: Sequence[str] | None = None,
    wanted: Sequence[str] = (),
) -> Picked:
    """Choose the EEG channels, or those in `wanted`, in the order asked for.

    `types` and `units` are what the source states for each channel, with "" where it states nothing.
    """
    names = _unique([standard_name(label) or f"Ch{place}" for place, label in enumerate(labels, 1)])
    if wanted:
        indices = list(dict.fromkeys(_find(name, names, labels) for name in wanted))
    else:
        blank = [""] * len(labels)
        indices = _eeg_indices(labels, types or blank, units or blank)
    if not indices:
        raise EntrowatchError(
            f"No channel looks like EEG among: {_listed(names)}. If some are raw EEG, name them with --channels."
        )
    if len(indices) > MAX_CHANNELS:
        raise EntrowatchError(
            f"There are {len(indices)} EEG channels, and the limit is {MAX_CHANNELS}. Choose some with --channels."
        )
    used = set(indices)
    return Picked(
        tuple(indices),
        tuple(names[index] for index in indices),
        tuple(name for index, name in enumerate(names) if index not in used),
    )


def _tidy(label: str) -> str:
    return " ".join("".join(letter if letter.isprintable() else " " for letter in label).split())


def _electrodes(label: str) -> list[str]:
    """Return the one or two sites that a label names, or none."""
    text = split_unit(_tidy(label).strip("'\""))[0].strip(". ")
    text = _COMMON_REFERENCE.sub("", _PREFIX.sub("", text))
    parts = re.split(r"\s*[-–:/_]\s*", text.lower())
    if len(parts) > 2 or not all(part in _SITES for part in parts):
        return []
    return [_SITES[part] for part in parts]


def _unique(names: list[str]) -> list[str]:
    """Number the repeats: F1, F1_2, F1_3."""
    taken = {name.casefold() for name in names}
    seen: Counter[str] = Counter()
    result = []
    for name in names:
        key = name.casefold()
        seen[key] += 1
        if seen[key] > 1:
            while f"{key}_{seen[key]}" in taken:
                seen[key] += 1
            name = f"{name}_{seen[key]}"
        result.append(name)
    return result


def _eeg_indices(labels: Sequence[str], types: Sequence[str], units: Sequence[str]) -> list[int]:
    kinds = [kind.strip().lower() for kind in types]
    typed = "eeg" in kinds

    def is_eeg(label: str, kind: str, unit: str) -> bool:
        if kind and kind not in _BRAIN_TYPES and (names_other_signal(kind) or (typed and not is_site(label))):
            return False
        return not names_other_signal(label) and not is_other_quantity(unit)

    found = [i for i, channel in enumerate(zip(labels, kinds, units, strict=True)) if is_eeg(*channel)]
    electrodes = [i for i in found if is_site(labels[i]) or not _SPARE.fullmatch(_tidy(labels[i]))]
    return electrodes or found


def _find(wanted: str, names: list[str], labels: Sequence[str]) -> int:
    """Find the channel that the user means: by name, by label, by site, and then as the active end of a pair."""
    key = _tidy(wanted).casefold()
    for spellings in (names, [_tidy(label) for label in labels]):
        for index, spelling in enumerate(spellings):
            if spelling.casefold() == key:
                return index
    for index, name in enumerate(names):
        if same_site(name, wanted):
            return index
    pairs = [i for i, name in enumerate(names) if is_site(name) and same_site(name.split("-")[0], wanted)]
    if len(pairs) == 1:
        return pairs[0]
    raise EntrowatchError(f"There is no channel {wanted!r}. Give --channels some of: {_listed(names)}.")


def _listed(names: Sequence[str], most: int = 80) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return (", ".join(name[:40] for name in names[:most]) or "(none)") + more
