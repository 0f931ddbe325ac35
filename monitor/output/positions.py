"""Where an electrode lies on a head seen from above, from the geometry of the 10-05 system on a sphere."""

import math
import re
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ...stream.source.channels import modern_name

Position = tuple[float, float]

# The rows from front to back, 9 degrees apart on the midline. Towards the ears, T replaces C in a row's name.
_ROWS = "N NFp Fp AFp AF AFF F FFC FC FCC C CCP CP CPP P PPO PO POO O OI I"
_SITE = re.compile(r"([A-Za-z]+?)(?:z|(\d+)(h?))")
_RING = 72.0  # Degrees from the vertex to the ring of Fpz, T7 and Oz.
_EARS = {"A1": (100.0, -90.0), "A2": (100.0, 90.0), "M1": (100.0, -112.0), "M2": (100.0, 112.0)}
SCALP = 1.05  # Beyond this radius lie the ears, which take no part in a surface.
_FEWEST_FOR_A_SURFACE = 8
_LEAST_AREA = 1.2  # The area of the electrodes' convex hull. That of the 10-20 system is 1.9.


@lru_cache(maxsize=1024)
def position(name: str) -> Position | None:
    """Return a lead's (x, y), with x to the right and y to the nose, or None if its name is not a known site.

    The unit circle runs through the nasion, T9 and the inion, so Fpz, T7 and Oz lie at 0.8 and the ears just
    outside. A bipolar lead lies midway between its electrodes, and one against an ear at its scalp electrode.

    >>> position("Cz"), position("T3"), position("C4-M1"), position("Left")
    ((0.0, 0.0), (-0.8, 0.0), (0.4, 0.0), None)
    """
    sites = modern_name(name).split("-")
    places = [_place(site) for site in [site for site in sites if site not in _EARS] or sites[:1]]
    known = [place for place in places if place]
    if len(known) < len(places) or len(sites) > 2:
        return None
    x, y = np.mean(known, axis=0).round(6) + 0.0
    return float(x), float(y)


@lru_cache(maxsize=16)
def covers_the_head(places: tuple[Position, ...]) -> bool:
    """Tell whether electrodes are enough, and spread widely enough, for a map to show the scalp between them."""
    from scipy.spatial import ConvexHull

    on_scalp = sorted({place for place in places if math.hypot(*place) < SCALP})
    return len(on_scalp) >= _FEWEST_FOR_A_SURFACE and ConvexHull(on_scalp, qhull_options="QJ").volume >= _LEAST_AREA


def _place(site: str) -> Position | None:
    """Project a site onto the plane, by the azimuthal equidistant projection about the vertex."""
    point = _on_sphere(*_EARS[site]) if site in _EARS else _scalp(site)
    if point is None:
        return None
    radius = math.acos(min(point[2], 1.0)) / (math.pi / 2)
    turn = math.atan2(point[0], point[1])
    return radius * math.sin(turn), radius * math.cos(turn)


def _scalp(site: str) -> NDArray[np.float64] | None:
    match = _SITE.fullmatch(site)
    rows = _ROWS.split()
    if not match or (name := match[1].replace("T", "C")) not in rows:
        return None
    row = rows.index(name)
    number = int(match[2] or 0)
    side = -1 if number % 2 else 1
    steps = (number + 1) // 2 - 0.5 * bool(match[3])
    midline = abs(90.0 - 9 * row)
    facing = 0.0 if row <= 10 else 180.0
    if not 0 <= steps <= (1 if midline >= _RING else 5):
        return None
    if midline >= _RING:  # These rows run round the head, not over it.
        return _on_sphere(midline, side * abs(facing - 18 * steps))
    if steps >= 4:
        return _on_sphere(_RING + 18 * (steps - 4), side * 9.0 * row)
    return _along_arc(_on_sphere(midline, facing), _on_sphere(_RING, side * 9.0 * row), steps / 4)


def _on_sphere(from_vertex: float, from_nose: float) -> NDArray[np.float64]:
    down = math.radians(from_vertex)
    turn = math.radians(from_nose)
    return np.array([math.sin(down) * math.sin(turn), math.sin(down) * math.cos(turn), math.cos(down)])


def _along_arc(middle: NDArray[np.float64], end: NDArray[np.float64], part: float) -> NDArray[np.float64]:
    """Return the point `part` of the way from a row's middle to its end, on the circle through both its ends."""
    inward = (end - middle) * [0, 1, 1]
    depth = float(np.linalg.norm(inward))
    radius = (end[0] ** 2 + depth**2) / (2 * depth)
    angle = part * math.atan2(end[0], radius - depth)
    return middle + radius * (np.array([math.sin(angle), 0, 0]) + (1 - math.cos(angle)) * inward / depth)
