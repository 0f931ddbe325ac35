"""Captions for the demo. The simulator sends each key as a mark, and a screen shows the sentence."""

CAPTIONS = {
    "Rest": "Rest, with eyes closed: alpha at the back of the head, and a steady number.",
    "Blinks": "Blinks: they are shaded and left out, so the number holds.",
    "Muscle": "Muscle: it drives SampEn up, and hardly moves band SampEn.",
    "Slowing": "Slowing: band SampEn falls, and soon raises an alarm. Click the dip to see its EEG.",
    "A lead off": "A lead is off the head: it is found to have no EEG, and leaves the mean.",
    "Suppression": "Burst suppression: entropy has no meaning, and is not shown.",
}
