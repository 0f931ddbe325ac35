"""Re-referencing that a dead or missing lead does not spoil."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..causes import CLIPPED, NO_EEG, NO_REFERENCE, USABLE, Causes
from ..errors import EntrowatchError
from ..source.channels import numbered_by_bank, same_site, standard_name


class Reference:
    """Subtracts the mean of some channels: all that are working, both ears, or one named channel."""

    def __init__(self, reference: str, channels: Sequence[str], size: int) -> None:
        self._average = reference.lower() == "average"
        self._members = _members(reference, channels)
        self._signal = np.zeros(size)

    def __call__(self, raw: Floats, causes: Causes, fresh: int) -> Floats:
        """Return the referenced context, which has moved on by `fresh` samples. Mark where there is no reference."""
        redone = 2 * fresh  # Faults are marked a little way into the past.
        why = causes[self._members, -redone - 1 :]
        x = raw[self._members, -redone - 1 :]
        working = (why == USABLE) | ((why > CLIPPED) & (why != NO_EEG)) | (why == NO_REFERENCE)
        x = np.where(working, x, 0.0)
        count = working.sum(axis=0)
        if self._average:
            # Summing the mean step keeps the average smooth when a lead with its own DC offset drops out.
            both = working[:, 1:] & working[:, :-1]
            steps = np.where(both, np.diff(x), 0.0).sum(axis=0) / np.maximum(both.sum(axis=0), 1)
            tail = self._signal[-fresh - 1] + np.cumsum(steps)
            lacking = count[1:] < 2
        else:
            tail = x[:, 1:].mean(axis=0)
            lacking = count[1:] < len(x)
        self._signal = np.concatenate([self._signal[fresh:-fresh], tail])
        recent = causes[:, -redone:]
        recent[lacking & (recent == USABLE)] = NO_REFERENCE
        if len(x) == 1:  # A channel less itself is nothing.
            recent[self._members] = np.where(recent[self._members] == USABLE, NO_REFERENCE, recent[self._members])
        return raw - self._signal


def _members(reference: str, channels: Sequence[str]) -> list[int]:
    def find(*names: str) -> list[int]:
        return [i for name in names for i, have in enumerate(channels) if same_site(standard_name(have), name)]

    have = f"The channels in use are {', '.join(channels)}"
    if len(channels) < 2:
        raise EntrowatchError(f"--reference {reference} needs at least two channels. {have}.")
    if reference.lower() == "average":  # A bipolar lead, such as A2-A1, is not a potential to average.
        single = [i for i, name in enumerate(channels) if "-" not in name]
        return single if len(single) > 1 else list(range(len(channels)))
    if reference.lower().replace("_", "-") == "linked-ears":
        for pair in (("A1", "A2"), ("M1", "M2"), ("TP9", "TP10")):
            found = find(*pair)
            if len(found) == 2 and not (pair[0] == "A1" and numbered_by_bank(channels)):
                return found
        raise EntrowatchError(f"--reference linked-ears needs A1 and A2, M1 and M2, or TP9 and TP10. {have}.")
    found = find(standard_name(reference))
    if not found:
        raise EntrowatchError(
            f"--reference must be average, linked-ears or a channel in use, not {reference!r}. {have}."
        )
    return found[:1]
