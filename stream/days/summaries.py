"""A period as a folder keeps it. It outlives the readings that it was made from."""

from collections.abc import Sequence

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from ..comparable import Method
from ..messages import Config, LeadSummary, Period
from ..recording.archive import Archive
from .lost_time import Ongoing
from .periods import Bounds


class LeadMedians(Struct, frozen=True):
    """The medians of the readings that were made one way."""

    config: Config
    """The config of a run that measured that way."""
    leads: dict[str, LeadSummary]


class Summary(Struct, frozen=True):
    period: Period
    """The period's hours and marks. Its leads are in `values`."""
    since: float
    """The time from which it is counted: the start of the period, or of the recording."""
    values: list[LeadMedians]
    ongoing: Ongoing = {}
    """The absences that outlast the period."""
    check: "Summary | None" = None
    """The period's last guided check."""

    @property
    def bounds(self) -> Bounds:
        period = self.period
        return Bounds(period.date, "day" if period.part == "day" else "night", period.start, period.end)


class _OldSummaries(Struct):
    config: Config
    periods: list[Period]


class Methods:
    """Tells which runs can be compared, and caches the answers."""

    def __init__(self) -> None:
        self._methods: dict[str, Method] = {}
        self._known: dict[tuple[str, str], bool] = {}

    def of(self, config: Config) -> Method:
        if config.run not in self._methods:
            self._methods[config.run] = Method.of(config)
        return self._methods[config.run]

    def are_alike(self, one: Config, other: Config) -> bool:
        if (one.run, other.run) not in self._known:
            self._known[one.run, other.run] = not self.of(one).differences(self.of(other))
        return self._known[one.run, other.run]

    def period(self, summary: Summary, config: Config, preferred: Sequence[LeadMedians] = ()) -> Period:
        """Return a period with the medians that can be compared with a run's, or with none."""
        leads: dict[str, LeadSummary] = {}
        for values in (*preferred, *summary.values):
            for name, lead in values.leads.items() if self.are_alike(values.config, config) else ():
                first = leads.get(name, lead)
                leads[name] = LeadSummary(first.usable_s, lead.medians | first.medians)
        return replace(summary.period, leads=leads)

    def could_be_alike(self, one: Config, other: Config) -> bool:
        """Tell whether two runs differ in their settings at most."""
        theirs = self.of(other)
        return not self.of(one)._replace(settings=theirs.settings).differences(theirs)

    def updated(self, old: Summary | None, new: Summary) -> Summary:
        """Return what is to be kept of a period that was summed up again.

        If readings have been deleted since, the old summary is no longer a cache, and stands. Medians that were
        made another way always stay.
        """
        if old is None:
            return new
        if new.period.worn_s < old.period.worn_s - 1:
            return replace(old, period=replace(old.period, over=new.period.over))
        others = [
            theirs for theirs in old.values if not any(self.are_alike(theirs.config, v.config) for v in new.values)
        ]
        period = replace(new.period, marks=old.period.marks)
        return replace(new, period=period, values=[*new.values, *others], check=new.check or old.check)


def old_summaries(archive: Archive) -> list[Summary]:
    """Read the summaries that an older release kept, in one row of the state."""
    try:
        stored = msgspec.convert(archive.recall("days"), _OldSummaries)
    except msgspec.ValidationError:
        return []
    summaries: list[Summary] = []
    for period in stored.periods:
        counted_s = period.usable_s + sum(period.lost_s.values())
        since = period.start if summaries else period.end - counted_s
        summary = Summary(
            replace(period, leads={}), since, [LeadMedians(stored.config, period.leads)] * bool(period.leads)
        )
        if period.part != "check":
            summaries.append(summary)
        elif summaries:
            summaries[-1] = replace(summaries[-1], check=summary)
    return summaries
