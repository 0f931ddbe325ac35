"""Why a sample is unusable. Masks hold these codes, and readings give them in words."""

import numpy as np
from numpy.typing import NDArray

Causes = NDArray[np.uint8]

# Up to CLIPPED there is no value worth looking at; the later ones are judged from the values.
USABLE, WARMING_UP, GAP, MASKED, MISSING, ZEROS, NO_REFERENCE, FLAT, CLIPPED, POP, MOVEMENT, MUSCLE, MAINS = range(13)

REASONS = (
    None,
    "warming up",
    "gap",
    "masked",
    "missing",
    "zero-filled",
    "reference",
    "flat",
    "clipped",
    "pop",
    "movement",
    "muscle",
    "mains",
)
TOO_FEW_MATCHES = "too few matches"  # The reason when the signal is usable but a measure is undefined.
RELIABLE, SHOWN = 50, 15  # The least quality at which a value is reliable, and at which it is given at all.
