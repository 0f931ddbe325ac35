"""The main job, through the real commands."""

import json
import runpy
import shutil
import signal
import subprocess
import time

import jsonschema
import pytest
from entrowatch.devices.files import open_file
from entrowatch.stream.messages import unix_time
from entrowatch.stream.recording.archive import Archive
from support.brokers import Embedded, Listener, Mosquitto, eventually, free_port
from support.commands import ROOT, Command, analyzed, finish, made_up_edf, values
from support.needs import need
from support.outlets import Outlet


@pytest.fixture
def server():
    with Embedded() as running:
        yield running


@pytest.fixture
def listener(server):
    with Listener(server.port) as running:
        yield running


def watch(server, *flags):
    return Command("watch", "--headless", "--broker", server.url, *flags)


@pytest.mark.parametrize("kind", ["embedded", "mosquitto"])
def test_replay_and_watch_give_mosquitto_sub_what_analyze_gives(recordings, tmp_path, kind, request):
    need(shutil.which("mosquitto_sub"), "mosquitto_sub is not installed")
    file, port = recordings / "muse/muselsl-a.csv", free_port()
    flags = ["--listen", f"127.0.0.1:{port}"]
    if kind == "mosquitto":
        server = Mosquitto(tmp_path).__enter__()
        request.addfinalizer(server.__exit__)
        port, flags = server.port, ["--broker", server.url]
    with (
        Command("watch", "--screenshot", tmp_path / "window.png", *flags) as watcher,
        Listener(port) as listener,
    ):
        eventually(lambda: listener.state() == "waiting", 120)
        sub = [
            "mosquitto_sub",
            "-h",
            "127.0.0.1",
            "-p",
            str(port),
            "-t",
            "entrowatch/v1/+/readings",
            "-C",
            "119",
            "-W",
            "90",
        ]
        with subprocess.Popen(sub, stdout=(lines := (tmp_path / "heard").open("w"))) as subscriber, lines:
            code, _, said = finish("replay", file, "--speed", "40")
            assert code == 0 and "no access control" in said
            eventually(lambda: len(listener.on("readings")) >= 116)
            assert watcher.wait(signal.SIGINT) == 0
        assert subscriber.returncode == 0
        eventually(lambda: listener.state() == "offline")
        assert "Left out" not in watcher.err and listener.on("config")[0]["origin"] == "replay"
    heard = map(json.loads, (tmp_path / "heard").read_text().splitlines())
    assert values(heard) == analyzed(file, tmp_path)
    assert (tmp_path / "window.png").stat().st_size > 20_000


def test_a_file_ends_after_its_last_reading_is_delivered(server, listener, tmp_path):
    file = made_up_edf(tmp_path, 900)
    with watch(server, file, "--speed", "max", "--bed", "7") as watcher:
        assert watcher.wait() == 0
        assert watcher.out.count("O2 sampen_band=") == 900
    eventually(lambda: listener.state() == "offline")
    assert values(listener.on("readings")) == analyzed(file, tmp_path)
    assert {message.topic.split("/")[2] for message in listener.messages} == {"7"}


def test_every_topics_real_messages_follow_the_schema(server, listener, tmp_path):
    schema = json.loads((ROOT / "docs/mqtt.schema.json").read_text())
    assert schema == runpy.run_path(ROOT / "docs/schema.py")["schema"]()
    flags = [
        "--speed",
        "10",
        "--loop",
        "--baseline",
        "5",
        "--sampen-low",
        "9",
        "--alarm-after",
        "1",
        "--home-assistant",
    ]
    with watch(server, made_up_edf(tmp_path), *flags) as watcher:
        eventually(lambda: any(b["channels"] for b in listener.on("baseline")), 120)
        assert finish("mark", "donepezil 5 mg", "--broker", server.url)[0] == 0
        for command in (
            {"action": "acknowledge"},
            {"action": "baseline"},
            {"action": "eeg", "id": "e"},
        ):
            listener.send("entrowatch/v1/bed-1/commands", json.dumps(command))
        listener.send("entrowatch/v1/bed-1/requests", json.dumps({"action": "history", "id": "h", "span_s": 600}))
        listener.send("entrowatch/v1/bed-1/commands", "junk")
        eventually(
            lambda: listener.on("history/h") and listener.on("eeg/e") and listener.on("status")[-1]["malformed"] == 1
        )
        assert watcher.wait(signal.SIGTERM) == 0
    assert all(alarm["acknowledged"] for alarm in listener.on("alarms")[-1]["alarms"])
    assert "donepezil 5 mg" in [event["text"] for event in listener.on("history/h")[0]["events"]]
    seen = set()
    for message in listener.messages:
        seen.add(leaf := message.topic.split("/")[3] if message.topic.startswith("entro") else "discovery")
        if leaf != "discovery" and message.payload != b"junk":
            jsonschema.Draft202012Validator(schema | {"$ref": f"#/$defs/{leaf}"}).validate(json.loads(message.payload))
    assert seen == {name for name in schema["$defs"] if name.islower()} | {"discovery"}


def test_waiting_stalling_and_returning_with_other_channels(server, listener, tmp_path):
    def alarms():
        return [alarm["id"] for alarm in listener.on("alarms")[-1]["alarms"]]

    with watch(server, "--record", tmp_path, "--window", "4") as watcher:
        eventually(lambda: listener.state() == "waiting", 120)
        with Outlet().run() as outlet:
            eventually(lambda: listener.on("readings"))
            outlet._stop.set()
            eventually(lambda: listener.state() == "stalled" and "no-signal" in alarms())
        eventually(lambda: listener.state() == "waiting")
        with Outlet().run():
            eventually(lambda: listener.state() == "running" and "no-signal" not in alarms())
            eventually(lambda: "gap" in [event["kind"] for event in listener.on("events")])
        with Outlet(labels=["Fp1"]).run():
            eventually(lambda: "Fp1" in listener.on("readings")[-1]["channels"])
            assert watcher.wait(signal.SIGTERM) == 0
    readings = listener.on("readings")
    times = [unix_time(reading["time"]) for reading in readings]
    assert times == sorted(set(times)) and time.time() - 170 < times[0] < times[-1] < time.time()
    assert "gap" in [reading["channels"].get("O1", {}).get("reason") for reading in readings]
    assert open_file(tmp_path).info.channels == ("O1", "O2", "Fp1")


def test_two_streams_are_listed_and_never_guessed_between(server):
    with Outlet("Left").run(), Outlet("Right").run():
        with watch(server) as watcher:
            assert watcher.wait() == 1
            assert all(word in watcher.err for word in ("Left", "Right", "--stream"))
        code, out, _ = finish("streams")
    assert code == 0 and [line.split()[0] for line in out.splitlines()] == ["Name", "Left", "Right"]


def test_ctrl_c_works_while_waiting_for_a_stream(server):
    with watch(server) as watcher:
        eventually(lambda: "waiting: " in watcher.out, 120)
        assert watcher.wait(signal.SIGINT) == 0


@pytest.mark.parametrize("beds", [1, 3])
def test_the_demo_is_labelled_simulated_and_starts_with_a_trend(server, listener, beds):
    with Command("demo", "--headless", "--broker", server.url, "--beds", beds) as demo:
        eventually(lambda: len({r["run"] for r in listener.on("readings") if r["seconds"] == 40}) == beds, 120)
        assert demo.wait(signal.SIGINT) == 0
        assert "simulated EEG" in demo.out and "No signal" not in demo.err
    origins = {config["run"]: config["origin"] for config in listener.on("config")}  # A reconnection repeats one.
    assert list(origins.values()) == ["simulated"] * beds
    assert all(lead["sampen"] > 0 for lead in listener.on("readings")[-1]["channels"].values())


def test_a_headset_is_watched_in_process(server, listener):
    with watch(server, "--headset", "synthetic") as watcher:
        eventually(lambda: listener.on("readings"), 120)
        assert watcher.wait(signal.SIGTERM) == 0
    assert len(listener.on("readings")[0]["channels"]) == 16


def test_a_kill_loses_no_published_reading_and_the_will_says_offline(server, listener, tmp_path):
    file, folder = made_up_edf(tmp_path), tmp_path / "recording"
    for kills in (1, 2):
        with watch(server, file, "--loop", "--speed", "30", "--record", folder) as watcher:
            eventually(lambda kills=kills: sum(r["seq"] == 20 for r in listener.on("readings")) >= kills, 120)
            if kills == 1:
                assert (
                    "already recording"
                    in finish("watch", file, "--headless", "--broker", server.url, "--record", folder)[2]
                )
            watcher.wait(signal.SIGKILL)
        eventually(lambda: listener.state() == "offline")
    with Archive(folder) as archive:
        stored = [(reading.run, reading.seq) for reading in archive.readings()]
        assert any("restarted" in event.text for event in archive.events())
    assert {(r["run"], r["seq"]) for r in listener.on("readings")} <= set(stored)
    assert len(analyzed(folder, tmp_path)) >= 2 * len(stored)


def test_with_the_broker_away_recording_goes_on_and_a_later_run_delivers_it_all(tmp_path):
    server, file, folder = Mosquitto(tmp_path), made_up_edf(tmp_path, 700), tmp_path / "recording"
    with watch(server, file, "--speed", "max", "--record", folder, "--window", "10") as watcher:
        assert watcher.wait() == 0 and "No connection to the broker" in watcher.err
    with (
        server,
        Listener(server.port) as listener,
        watch(server, made_up_edf(tmp_path, 5), "--speed", "max", "--record", folder, "--window", "10") as watcher,
    ):
        assert watcher.wait() == 0
        eventually(lambda: listener.state() == "offline")
    readings = listener.on("readings")
    assert len({(r["run"], r["seq"]) for r in readings}) == len(readings) == 705
    live, again = (
        sorted(values(readings), key=lambda row: row[:2]),
        sorted(analyzed(folder, tmp_path), key=lambda row: row[:2]),
    )
    assert [row[:2] for row in live] == [row[:2] for row in again]
    assert live[-1][2:] == pytest.approx(again[-1][2:], abs=0.02)


def test_readings_that_reach_no_broker_and_no_folder_are_an_error(tmp_path):
    with watch(Embedded(), made_up_edf(tmp_path), "--speed", "max") as watcher:
        assert watcher.wait() == 1
        assert "40 readings and events were not delivered" in watcher.err


def test_a_second_monitor_under_the_same_bed_gives_way(server, listener, tmp_path):
    with watch(server, made_up_edf(tmp_path), "--loop") as first:
        eventually(lambda: listener.state() == "running", 120)
        with watch(server, tmp_path / "made-up.edf") as second:
            assert second.wait() == 1 and "its own --bed" in second.err
        with Command("view", "--headless", "--broker", server.url) as view:
            eventually(lambda: "bed-1 running" in view.out and "| O1 sampen" in view.out, 120)
            assert view.wait(signal.SIGINT) == 0
        assert first.wait(signal.SIGINT) == 0


def test_a_mark_that_nobody_takes_is_an_error(server):
    for flags in (["--broker", server.url], ["--broker", Embedded().url]):
        code, _, err = finish("mark", "dose", *flags)
        assert code == 1 and "The mark was not made" in err
