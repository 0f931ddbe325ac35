"""The ways of combining leads: montages for reading the EEG, and the pairs of left and right."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...stream.comparable import site
from .trends import Array

REFERENTIAL, AVERAGE, BIPOLAR = "As recorded", "Average", "Bipolar"
_CHAINS = (  # Front to back, as in the longitudinal bipolar montage, with the places that headsets use.
    "fp1 af7 f7 t7 tp9 p7 o1",
    "fp2 af8 f8 t8 tp10 p8 o2",
    "fp1 af3 f3 c3 p3 o1",
    "fp2 af4 f4 c4 p4 o2",
    "fz cz pz",
)
_NUMBERED = re.compile(r"((?:fp|af|f|fc|ft|c|t|cp|tp|p|po|o|a|m))(\d{1,2})")


class Derivation(NamedTuple):
    """One trace: the lead `lead`, minus the lead `less` if that is set."""

    name: str
    lead: int
    less: int | None = None


def montages(channels: Sequence[str]) -> list[str]:
    """List the montages that these leads allow."""
    return [REFERENTIAL] + [AVERAGE] * (len(channels) > 2) + [BIPOLAR] * bool(derivations(channels, BIPOLAR))


def derivations(channels: Sequence[str], montage: str) -> list[Derivation]:
    if montage != BIPOLAR:
        return [Derivation(name, k) for k, name in enumerate(channels)]
    places = {site(name): k for k, name in enumerate(channels)}
    pairs = (pair for chain in _CHAINS for pair in pairwise(places[one] for one in chain.split() if one in places))
    return [Derivation(f"{channels[a]}–{channels[b]}", a, b) for a, b in dict.fromkeys(pairs)]


def derive(samples: Array, rows: Sequence[Derivation], averaged: Sequence[int] = ()) -> Array:
    """Return the traces. With `averaged`, each is taken against the mean of those leads."""
    if averaged:
        samples = samples - samples[list(averaged)].mean(axis=0)
    return np.array([samples[row.lead] - (0 if row.less is None else samples[row.less]) for row in rows])


def left_and_right(channels: Sequence[str]) -> list[tuple[int, int]]:
    """Pair each lead on the left with its twin on the right."""
    places = {site(name): k for k, name in enumerate(channels)}
    lefts = (match for name in places if (match := _NUMBERED.fullmatch(name)) and int(match[2]) % 2)
    twins = ((match[0], f"{match[1]}{int(match[2]) + 1}") for match in lefts)
    return [(places[left], places[right]) for left, right in twins if right in places]
