"""A stream's signals that are not EEG, such as EOG and ECG, on their way to the recording."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Floats, OtherChannel, Others
from ..source.channels import names_other_signal
from ..source.units import microvolts_per

# Each is sought in a channel's type and name.
_BOOKKEEPING = re.compile(r"time|stamp|count|pack|seq|index|idx|batt|marker|trig|interpol|valid", re.I)
_ELECTRODE = re.compile(r"eog|ecg|ekg|emg|exg|eeg|aux|bip", re.I)


class OtherSignals:
    """Picks the signals to record from `candidates`, which are names by index. Counters and the like are left out."""

    def __init__(
        self, candidates: Mapping[int, str], types: Sequence[str], units: Sequence[str], eeg_unit: str
    ) -> None:
        described = {k: f"{types[k]} {name}" for k, name in candidates.items()}
        self.indices = tuple(k for k in candidates if not _BOOKKEEPING.search(described[k]))
        self._factors: list[float | None] = []  # None for the EEG's own, which may have been guessed or given.
        channels = []
        for k in self.indices:
            factor = microvolts_per(units[k])
            in_microvolts = _ELECTRODE.search(described[k]) and (factor or units[k] == eeg_unit)
            self._factors.append(1.0 if not in_microvolts else None if units[k] == eeg_unit else factor)
            channels.append(OtherChannel(_recorded_name(candidates[k], types[k]), "uV" if in_microvolts else units[k]))
        self.channels = tuple(channels)

    def scaled(self, rows: Floats, eeg_factor: float) -> Others | None:
        """Return samples of the channels at `indices` in the units that `channels` states."""
        if not self.channels:
            return None
        factors = np.array([factor or eeg_factor for factor in self._factors])
        with np.errstate(over="ignore", invalid="ignore"):
            return Others(self.channels, rows * factors[:, None])


def _recorded_name(name: str, kind: str) -> str:
    """Return a name that no reader takes for EEG or for a formula, also once a file has cut it to 16 characters."""
    if name[0].isalpha() and names_other_signal(name[:11]):
        return name
    is_telling = kind.isalpha() and names_other_signal(kind[:11])
    return f"{kind.upper() if is_telling else 'MISC'} {name}"
