"""Who is being measured, since when and how: their baseline and limits, and what a recording folder keeps of them."""

import hashlib
import math
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import msgspec

from ..comparable import Method, stored_settings
from ..errors import EntrowatchError
from ..messages import Alarm, Alarms, Baseline, Config
from ..recording.recorder import Recorder
from ..settings import Settings
from ..source import SourceInfo
from .baseline import BaselineKeeper
from .limits import Limits


class Person:
    def __init__(self, settings: Settings, limits: Limits, recorder: Recorder | None) -> None:
        self._settings = settings
        self.limits = self._first_limits = limits
        self._changed_limits: dict[str, float | None] = {}
        self.since: float | None = None
        """The Unix time at which their EEG begins."""
        self._recorder = recorder
        self._method: Method | None = None  # Of the source.
        self._kept: tuple[Method, Baseline] | None = None
        self._identity = ""
        self.keeper = BaselineKeeper(settings, limits.baseline_s)
        self.identity_in_doubt = False
        """Whether the source is another than the baseline's, and nobody has said that the person is the same."""

    def recall(self) -> tuple[list[Alarm], list[str]]:
        """Take up what earlier runs left. Gives their latched alarms, and why their baseline is of no use."""
        assert self._recorder
        self._recall_limits(self._recorder.recall("limits"))
        since = self._recorder.recall("since") or self._recorder.first_time()
        if since is not None:
            self.seen_at(since)
        stored = self._recorder.recall("baseline")
        last_config = self._recorder.last_config()
        earlier_identity = self._recorder.recall("identity")
        self._doubt_if_unlike(earlier_identity)
        self._identity = self._identity or earlier_identity or ""
        latched = _converted(self._recorder.recall("alarms"), list[Alarm]) or []
        baseline = _converted(stored and stored.get("baseline"), Baseline)
        if not (baseline and (last_config or "fs" in stored)):
            return latched, []
        method = _method_of(stored, last_config, self._settings)
        self._kept = (method, baseline)
        self._store(method, baseline)
        return latched, self._use_kept(self._method or method._replace(settings=self._settings))

    def _recall_limits(self, stored: dict[str, Any] | None) -> None:
        """What was set on screen stands, unless this start has given that limit a new value."""
        if stored:
            first = self._first_limits.values
            default = Limits().values
            untouched = {name for name in first if first[name] in (stored["first"].get(name), default.get(name))}
            with suppress(EntrowatchError):
                self.set_limits({name: value for name, value in stored["changed"].items() if name in untouched})

    def set_limits(self, changes: dict[str, float | None]) -> None:
        """Raises EntrowatchError, and changes nothing, if they make no sense."""
        before = self.limits
        self.limits = self.limits.changed(changes)
        self._changed_limits |= changes
        if self.limits.baseline_s != before.baseline_s:
            self.keeper = BaselineKeeper(self._settings, self.limits.baseline_s, self.keeper.baseline)
        if self._recorder:
            self._recorder.remember("limits", {"first": self._first_limits.values, "changed": self._changed_limits})

    def seen_at(self, time: float) -> None:
        """There is EEG of this person from then."""
        self.since = min(time, self.since or math.inf)
        if self._recorder:
            self._recorder.remember("since", self.since)

    def redate(self, by_s: float) -> None:
        """A time that an earlier run has recorded stays, as only this one's are dated anew."""
        first_time = self._recorder and self._recorder.first_time()
        if self.since is not None:
            self.since = first_time or self.since + by_s
            self.seen_at(self.since)

    def record_to(self, recorder: Recorder | None) -> None:
        """Hand all that is known to a recording that begins midway."""
        self._recorder = recorder
        self.set_limits({})
        self.keep(self.keeper.baseline)
        if self.since is not None:
            self.seen_at(self.since)
        if not self.identity_in_doubt:
            self.confirm()

    def meet(self, info: SourceInfo) -> list[str]:
        """A source has connected. Gives the reasons why the baseline so far is of no use for it."""
        is_somebody = info.identity and info.origin != "simulated"
        identity = hashlib.sha256(info.identity.encode()).hexdigest()[:16] if is_somebody else ""
        self._doubt_if_unlike(identity)
        self._identity = identity or self._identity
        if not self.identity_in_doubt:
            self.confirm()
        before = self._method
        self._method = Method(self._settings, info.fs, info.channels, info.origin)
        if before and not self._method.differences(before):
            return []
        if before and self.keeper.baseline.channels:
            self._kept = (before, self.keeper.baseline)
        return self._use_kept(self._method)

    def _doubt_if_unlike(self, identity: str | None) -> None:
        if identity and self._identity and identity != self._identity:
            self.identity_in_doubt = True

    def confirm(self) -> None:
        """This source belongs to this person."""
        self.identity_in_doubt = False
        if self._recorder and self._identity:
            self._recorder.remember("identity", self._identity)

    def new_baseline(self, time: str) -> None:
        """From the latest reliable readings; but if those may be another person's, from those to come."""
        if self.identity_in_doubt:
            self.keeper = BaselineKeeper(self._settings, self.limits.baseline_s)
            self.confirm()
        self._kept = None
        self.keeper.reset(time)

    def keep(self, changed: Baseline | Alarms) -> None:
        if isinstance(changed, Baseline):
            if changed.time and self._method:
                self._store(self._method, changed)
        elif self._recorder:
            latched = [alarm for alarm in changed.alarms if alarm.kind == "trend"]
            self._recorder.remember("alarms", msgspec.to_builtins(latched))

    def _use_kept(self, method: Method) -> list[str]:
        """Go on from the kept baseline if it can be compared with this method's readings. Gives why not."""
        kept_method, baseline = self._kept or (method, None)
        differences = method.differences(kept_method)
        self.keeper = BaselineKeeper(self._settings, self.limits.baseline_s, None if differences else baseline)
        return differences

    def _store(self, method: Method, baseline: Baseline) -> None:
        if self._recorder:
            stored = method._asdict() | {"settings": asdict(method.settings), "baseline": msgspec.to_builtins(baseline)}
            self._recorder.remember("baseline", stored)


def _method_of(stored: dict[str, Any], last_config: Config | None, present: Settings) -> Method:
    """Some folders kept only a few settings with the baseline. Their last run tells the rest that matters most."""
    if "fs" in stored or last_config is None:
        return Method(stored_settings(stored["settings"]), stored["fs"], stored["leads"], stored["origin"])
    from_run = {name: last_config.settings[name] for name in ("mains", "emd") if name in last_config.settings}
    return Method.of(last_config)._replace(settings=stored_settings(asdict(present) | from_run | stored["settings"]))


def _converted(stored: Any, kind: Any) -> Any:
    try:
        return msgspec.convert(stored, kind)
    except msgspec.ValidationError:
        return None
