import getpass
import re
import socket

import numpy as np
import pytest
from entrowatch.monitor.doctor import computer
from entrowatch.monitor.doctor.findings import CheckResult, bug_report
from support.bluez import BlueZ
from support.brokers import free_port
from support.commands import Command, finish, made_up_edf
from support.logind import Logind
from support.radios import Ganglion, Muse, worn_muse


@pytest.fixture(autouse=True)
def config(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    (tmp_path / "entrowatch").mkdir()
    path = tmp_path / "entrowatch/home.toml"
    path.write_text(f'listen = "127.0.0.1:{free_port()}"\n')
    return path


def number(pattern, text):
    return float(re.search(pattern, text)[1])


def test_a_muses_rate_losses_mains_and_contact_are_told_and_the_file_names_nobody(tmp_path, recordings):
    eeg = worn_muse(recordings).copy()
    eeg[0] = np.resize(np.loadtxt(recordings / "noise/open-input.txt"), eeg.shape[1])
    eeg[3] += 60 * np.sqrt(2) * np.sin(2 * np.pi * 50 * np.arange(eeg.shape[1]) / 256)
    muse = Muse(eeg)
    muse.loses = lambda packet, lead: packet % 20 == 10
    report = tmp_path / "doctor.txt"
    with BlueZ(muse) as bluez:
        flags = ("--address", "muse-1a2b", "--record", tmp_path / "Mrs Name", "--duration", "6", "--out", report)
        code, out, _ = finish("doctor", "--headset", "muse", *flags, **bluez.environment)
    assert code == 1
    assert "Muse-1A2B  ·  Muse 2" in out
    assert "Mrs Name" in out
    text = report.read_text()
    assert number(r"Rate +([\d.]+) samples", text) == pytest.approx(256, rel=0.1)
    assert number(r"PROBLEM Losses .*\(([\d.]+)%\). Bring", text) == pytest.approx(5, abs=1.5)
    assert number(r"note +Mains +At most ([\d.]+) µV, at 50 Hz", text) == pytest.approx(60, rel=0.15)
    assert re.search(r"PROBLEM Contact +Lead 1 .* moisten", text)
    assert re.search(r"ok +Contact +Lead 2", text)
    for secret in ("1A2B", muse.address, "Name", str(tmp_path), socket.gethostname(), getpass.getuser()):
        assert secret.lower() not in text.lower()


def test_a_ganglions_resistances_are_measured(recordings):
    ganglion = Ganglion(worn_muse(recordings), firmware=3)
    ganglion.kilohms[2] = 400
    with BlueZ(ganglion) as bluez:
        _, out, _ = finish("doctor", "--headset", "ganglion", "--duration", "3", **bluez.environment)
    assert re.search(r"PROBLEM Resistance +Ch3: 400 kΩ. Clean the skin", out)
    assert re.search(r"ok +Resistance +REF: 5 kΩ", out)


def test_a_sound_stream_has_no_problem_and_its_name_stays_out_of_the_file(tmp_path):
    with Command("replay", made_up_edf(tmp_path), "--loop", "--name", "Mrs Name"):
        code, out, _ = finish("doctor", "--stream", "Mrs Name", "--duration", "4", "--out", tmp_path / "doctor.txt")
    assert code == 0, out
    assert "0 of" in out
    assert "Mrs Name" in out
    assert "Name" not in (tmp_path / "doctor.txt").read_text()


def test_what_a_home_recorder_lacks_is_a_problem_with_what_to_do(tmp_path, config):
    (tmp_path / "file").touch()
    with Logind(allows=False) as logind, socket.create_server(("127.0.0.1", free_port())) as other:
        config.write_text(f'headset = "muse"\nrecord = "../file/eeg"\nlisten = "127.0.0.1:{other.getsockname()[1]}"')
        code, out, _ = finish("doctor", **logind.environment)
    assert code == 1
    problems = dict(re.findall(r"PROBLEM (\w+) +(.*)", out))
    assert problems.keys() == {"Bluetooth", "Ports", "Disk", "Sleep"}
    assert "Install and start BlueZ" in problems["Bluetooth"]


@pytest.mark.parametrize(
    ("enabled", "active", "linger", "said"),
    [
        ("disabled", "inactive", "yes", "enable --now"),
        ("enabled", "failed", "yes", "journalctl"),
        ("enabled", "active", "no", "enable-linger"),
        ("enabled", "active", "yes", "It is running"),
        ("", "", "", "does not answer"),
    ],
)
def test_the_service_is_checked(tmp_path, monkeypatch, enabled, active, linger, said):
    (tmp_path / "systemd/user").mkdir(parents=True)
    (tmp_path / "systemd/user/entrowatch.service").write_text("[Service]\n")
    scripts = {"systemctl": f'[ "$2" = is-enabled ] && echo {enabled} || echo {active}', "loginctl": f"echo {linger}"}
    for name, script in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    watchdog, state = computer._service()
    assert "no watchdog" in watchdog.line()
    assert said in state.line()


def test_names_that_a_message_quotes_stay_out_of_the_file():
    quoted = r"MuseS-9F00 at 00:55:da:b0:1a:2b, 'my band', /srv/ann lee/lib/x.so, C:\Users\Ann Lee\x.dll, /dev/ttyUSB0"
    report = bug_report([CheckResult("problem", "Source", quoted)], ["my band"])
    assert report == "PROBLEM Source       … at …, '…', …/x.so, …/x.dll, /dev/ttyUSB0\n"
