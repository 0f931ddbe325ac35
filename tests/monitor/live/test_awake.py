"""The real `systemd-inhibit`, against a stand-in for logind."""

import shutil
from contextlib import ExitStack

import pytest
from entrowatch.monitor.live import awake
from support.brokers import eventually
from support.logind import Logind
from support.needs import need


@pytest.fixture
def computer(monkeypatch, tmp_path):
    """Gives logind and the warnings, once recording has begun."""
    need(shutil.which("systemd-inhibit"), "systemd is not installed")
    warnings = []
    monkeypatch.setattr(awake.log, "warning", lambda _, text: warnings.append(text))
    monkeypatch.setattr(awake, "_RETRY_S", 0.1)
    monkeypatch.setattr(awake, "_LIDS", tmp_path / "lid")
    monkeypatch.setattr(awake, "_SLEEP_TARGET", tmp_path / "sleep.target")
    with ExitStack() as stack:

        def record(**rules):
            logind = stack.enter_context(Logind(**rules))
            monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", logind.environment["DBUS_SYSTEM_BUS_ADDRESS"])
            keeper = awake.Awake()
            keeper.keep(True)
            stack.callback(keeper.keep, False)
            return logind, warnings

        yield record


def test_a_refusal_is_told_once_and_sleep_is_prevented_once_that_is_allowed(computer):
    logind, warnings = computer(allows=False)
    eventually(lambda: warnings)
    assert not awake.can_prevent_sleep()
    logind.allows = True
    eventually(lambda: logind.granted)
    assert awake.can_prevent_sleep()
    assert ["systemctl mask sleep.target" in text for text in warnings] == [True]


@pytest.mark.parametrize(
    ("lid", "masked", "told"), [("suspend", False, True), ("ignore", False, False), ("suspend", True, False)]
)
def test_a_lid_is_told_of_only_if_it_would_put_the_computer_to_sleep(computer, tmp_path, lid, masked, told):
    (tmp_path / "lid/LID0").mkdir(parents=True)
    if masked:
        (tmp_path / "sleep.target").symlink_to("/dev/null")
    logind, warnings = computer(allows=True, lid=lid)
    eventually(lambda: logind.granted)
    assert warnings == [awake.LID] * told
