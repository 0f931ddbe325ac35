"""The bed's six state machines. A trigger that a state does not list changes nothing."""

TRANSITIONS: dict[str, dict[str, dict[str, str]]] = {
    # Whether samples are coming.
    "link": {
        "starting": {"samples": "flowing", "silence": "stalled", "loss": "lost", "sign-off": "ended"},
        "flowing": {"silence": "stalled", "loss": "lost", "sign-off": "ended"},
        "stalled": {"samples": "flowing", "loss": "lost", "sign-off": "ended"},
        "lost": {"samples": "flowing", "silence": "stalled", "sign-off": "ended"},
        "ended": {},
    },
    # A run is one person's EEG on one clock, with the same channels and rate throughout.
    "run": {
        "none": {"begin": "open"},
        "open": {"end": "closed"},
        "closed": {"begin": "open"},
    },
    # Whether it is known whose EEG this is. A new person begins anew, as do their break and check.
    "person": {
        "known": {"other source": "in doubt"},
        "in doubt": {"same person": "known", "own source": "known"},
    },
    # Whether the EEG is being kept.
    "recording": {
        "off": {"switch on": "on"},
        "on": {"failure": "stopped", "switch off": "off"},
        "stopped": {"recovery": "on", "switch off": "off"},
    },
    # A planned break. The headset's return ends it only once the headset has been away.
    "break": {
        "none": {"start": "begun"},
        "begun": {"start": "begun", "signal gone": "away", "end": "none"},
        "away": {"start": "begun", "signal back": "none", "end": "none"},
    },
    # A guided check.
    "check": {
        "none": {"request": "waiting"},
        "waiting": {"request": "waiting", "contact": "resting", "give up": "failed", "cancel": "none"},
        "resting": {
            "request": "waiting",
            "finish": "done",
            "give up": "failed",
            "interrupt": "failed",
            "cancel": "none",
        },
        "done": {"request": "waiting", "expire": "none"},
        "failed": {"request": "waiting", "expire": "none"},
    },
}
"""The state that each trigger leads to, by machine and state. A machine starts in its first state."""


class Machine:
    """The current state of one of the machines in `TRANSITIONS`."""

    def __init__(self, name: str, state: str | None = None) -> None:
        self._transitions = TRANSITIONS[name]
        self.state = state or next(iter(self._transitions))

    def fire(self, trigger: str) -> bool:
        """Follow a trigger. Return False if the present state has no transition for it."""
        following = self._transitions[self.state].get(trigger)
        self.state = following or self.state
        return following is not None
