"""Orders of events that once went wrong, replayed with the state machine's rules and checked by its invariants."""

import pytest
from entrowatch.stream.days import lost_time
from entrowatch.stream.days.folder import FolderDays
from entrowatch.stream.messages import Config
from entrowatch.stream.recording.archive import Archive
from support.bed_machine import HOUR, BedMachine


class Replay(BedMachine):
    def do(self, name, number=1):
        self.command(name, number, kill=None)
        self.what_was_confirmed_is_so()

    def start_again(self, after_s, killed=False):
        self.restart(killed, after_s, mains="both", zone="UTC")

    def lost_hours(self, cause):
        self.the_days_are_true()
        return round(sum(period.lost_s.get(cause, 0) for period in self.feed.days()) / HOUR, 1)


@pytest.fixture
def bed(request):
    replay = Replay()
    replay.begin(deletes=getattr(request, "param", False))
    replay.what_was_confirmed_is_so()
    yield replay
    replay.teardown()


def test_limits_set_while_the_disk_is_away_hold_once_the_new_persons_folder_is_made(bed):
    bed.disk_goes_or_returns()
    bed.do("new-person")
    bed.do("limits", 3)
    bed.disk_goes_or_returns()
    assert bed.feed.of(Config)[-1].settings["pe_low"] == 0.3


def test_a_study_code_set_while_the_disk_is_away_holds_in_the_folder_of_a_doubt(bed):
    bed.another_source("B", kill=None)
    bed.eeg(5)
    bed.disk_goes_or_returns()
    bed.start_again(5)
    bed.do("new-person")
    bed.do("subject", 7)
    bed.disk_goes_or_returns()
    assert bed.feed.status().subject == "S7"


def test_lost_time_keeps_its_cause_though_the_folder_of_a_doubt_was_never_made(bed):
    bed.do("off")
    bed.another_source("B", kill=None)
    bed.do("break", 1)
    bed.do("same-person")
    bed.do("on")
    bed.silence(9 * HOUR, lost=True)
    assert bed.lost_hours(lost_time.BREAK) == 4


def test_a_kill_is_not_dated_before_the_last_event(bed):
    bed.silence(10, lost=True)
    bed.disk_goes_or_returns()
    bed.do("mark")  # Saving it saves the alarm about the disk too.
    bed.start_again(8 * HOUR, killed=True)
    bed.disk_goes_or_returns()
    assert bed.lost_hours(lost_time.NOT_RUNNING) == 8


def test_a_pause_of_over_31_days_leaves_no_day_open(bed):
    bed.silence(9 * HOUR, lost=True)
    assert not bed.feed.days()[-1].over
    bed.start_again(40 * 24 * HOUR, killed=True)
    bed.eeg(12)
    bed.feed.days()
    periods = FolderDays(bed.disk / "eeg").periods()
    assert [period.over for period in periods] == [True] * (len(periods) - 1) + [False]


@pytest.mark.parametrize("bed", [True], ids=["keep-days"], indirect=True)
def test_a_mark_that_was_taken_back_stays_so_when_old_eeg_is_deleted(bed):
    bed.silence(10, lost=True)
    bed.do("mark")  # It lies after its run's last file, and so is not deleted with that.
    bed.start_again(5)
    bed.eeg(5)
    bed.do("unmark")
    bed.eeg(5)
    bed.start_again(5)
    bed.eeg(30)
    bed.eeg(12)
    bed.feed.days()
    bed.silence(HOUR, lost=True)
    with Archive(bed.disk / "eeg") as archive:
        assert "mark-taken-back" not in [event.code for event in archive.events()]
        assert archive.events(marks=True) == []


def test_a_kill_just_after_the_signal_returns_counts_as_not_running(bed):
    for _ in range(2):  # An alarm that flickers is held for a while after its cause has gone.
        bed.silence(10, lost=True)
        bed.eeg(5)
    assert "no-signal" in bed.feed.alarms()
    bed.start_again(8 * HOUR, killed=True)
    assert bed.lost_hours(lost_time.NOT_RUNNING) == 8


def test_a_doubt_while_recording_is_off_keeps_that_as_the_cause_of_lost_time(bed):
    bed.do("off")
    bed.do("new-person")
    bed.another_source("B", kill=None)
    bed.silence(9 * HOUR, lost=True)
    bed.do("same-person")
    bed.do("on")
    assert bed.lost_hours(lost_time.SWITCHED_OFF) == 9
