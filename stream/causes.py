"""Why a sample is unusable, and what else is known of it. Masks hold these codes, and readings give them in words."""

import numpy as np
from numpy.typing import NDArray

Causes = NDArray[np.uint8]

# Up to CLIPPED there is no value worth looking at; the later ones are judged from the values.
USABLE, WARMING_UP, GAP, MASKED, MISSING, ZEROS, NO_REFERENCE, FLAT, CLIPPED, POP, MOVEMENT, MUSCLE, MAINS = range(13)
NO_EEG = 13  # A counter is masked with it. Noise is not: it is measured, but its reading is not reliable.
POOR_CONTACT = 14  # A device's own interference. It masks nothing either.
ANY_CAUSE = 0xFF  # As bits.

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
    "no EEG",
    "poor contact",
)
TOO_FEW_MATCHES = "too few matches"  # The reason when the signal is usable but a measure is undefined.
SUPPRESSION = "suppression"  # The reason when so much is suppressed that entropy has no meaning.
# The least quality at which a value is reliable, and at which it is given at all.
RELIABLE = 50
SHOWN = 15
MEANINGLESS = 25  # The most quality that a window is given when its traits make entropy meaningless.

LEAD_OFF = {REASONS[cause] for cause in (FLAT, CLIPPED, MISSING, ZEROS, MAINS, NO_EEG)}

# A sample's traits are bits beside its cause. They mask nothing.
Traits = NDArray[np.uint8]
MEASURED = 1
SUPPRESSED = 2
NOISE = 4
RHYTHMIC = 8
BETWEEN_BURSTS = 16  # Suppressed, with far larger activity around it.
IDLE = 32  # The amplifier is not listening, as while a monitor checks its electrodes.
INTERFERENCE = 64
STEADY_MUSCLE = 128  # Too strong beside the EEG for the band's filter to take out.
