"""How long a source may be silent: one that sends seconds of EEG at once needs as long to gather them."""

_STALLED_S = 3.0
_BETWEEN_BURSTS_S = 1.5
_SLOWEST_PACE_S = 30.0
_LEEWAY = 0.2  # The share by which a source's pace may vary.


class Bursts:
    """Learns how long a source may be silent. One that sends seconds of EEG at once needs as long to gather them."""

    def __init__(self) -> None:
        self._silence_s = 0.0  # The silence before the latest burst.
        self._burst_s = 0.0

    def add(self, chunk_s: float, waited_s: float) -> None:
        if waited_s > _BETWEEN_BURSTS_S:
            self._silence_s = waited_s
            self._burst_s = 0.0
        self._burst_s += chunk_s

    @property
    def allowed_silence_s(self) -> float:
        burst_filled_the_silence = abs(self._burst_s - self._silence_s) < _STALLED_S + _LEEWAY * self._silence_s
        if not burst_filled_the_silence:
            return _STALLED_S
        return _STALLED_S + (1 + _LEEWAY) * min(self._silence_s, self._burst_s, _SLOWEST_PACE_S)
