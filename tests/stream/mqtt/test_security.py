import json
import subprocess

import jinja2
import psutil
import pytest
from entrowatch.stream import EntrowatchError
from entrowatch.stream.messages import (
    ACTIONS,
    AddMark,
    AskEeg,
    AskHistory,
    Config,
    History,
    NewPerson,
    SetRecording,
    Status,
    StoredEeg,
)
from entrowatch.stream.mqtt.address import Broker
from entrowatch.stream.mqtt.broker import EmbeddedBroker
from entrowatch.stream.mqtt.homeassistant import discovery
from entrowatch.stream.mqtt.publisher import Publisher
from entrowatch.stream.mqtt.subscriber import Subscriber
from support.brokers import Embedded, Listener, Mosquitto, eventually, free_port
from support.commands import ROOT, Command, finish, made_up_edf
from support.needs import need

SECRET = "correct-horse"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The folder that stands in for /etc/mosquitto."""
    from shutil import which

    need(which("openssl") and which("mosquitto_passwd"), "openssl or Mosquitto is not installed")
    folder = tmp_path_factory.mktemp("site")
    (folder / "certs").mkdir()
    for name, signer in (("ca", None), ("stranger", None), ("broker", "ca"), ("client", "ca")):
        signed = f"-CA {signer}.pem -CAkey {signer}.key -addext basicConstraints=CA:FALSE"
        signing = signed if signer else "-addext keyUsage=critical,keyCertSign"
        subprocess.run(
            f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} {signing}"
            f" -addext subjectAltName=IP:127.0.0.1 -keyout {name}.key -out {name}.pem".split(),
            cwd=folder / "certs",
            check=True,
            capture_output=True,
        )
    (folder / "entrowatch.passwords").write_text(
        "".join(f"{user}:{SECRET}\n" for user in ("a", "b", "viewer", "staff", "home", "homeassistant"))
    )
    subprocess.run(["mosquitto_passwd", "-U", folder / "entrowatch.passwords"], check=True, capture_output=True)
    (folder / "entrowatch.acl").write_text((ROOT / "docs/deploy/mosquitto.acl").read_text())
    (folder / "password").write_text(SECRET + "\n")
    return folder


def ward(site, client_certificates=False):
    """The shipped configuration, moved to that folder and to loopback."""
    config = (ROOT / "docs/deploy/mosquitto.conf").read_text().replace("/etc/mosquitto", str(site))
    if client_certificates:
        config = config.replace("#cafile", "cafile").replace("#require", "require")
    return Mosquitto(site, config.replace("listener 8883", "listener {port} 127.0.0.1"))


def login(site, server, user, **changes):
    given = {"username": user, "password_file": str(site / "password"), "ca": str(site / "certs/ca.pem")}
    return Broker(f"mqtts://127.0.0.1:{server.port}", **given | changes)


def test_a_bed_reaches_its_own_topics_and_no_others(site):
    ca = site / "certs/ca.pem"
    with (
        ward(site) as server,
        Subscriber(login(site, server, "staff"), None) as viewer,
        Listener(server.port, login=("b", SECRET), ca=ca) as neighbour,
        Publisher(login(site, server, "a"), "a") as bed,
    ):
        eventually(lambda: viewer.connected and bed.connected)
        neighbour.send("entrowatch/v1/a/alarms", '{"alarms": []}')
        neighbour.send("entrowatch/v1/a/commands", '{"action": "mark", "text": "forged"}')
        bed.publish(Status("running"))
        viewer.send("a", AddMark("genuine"))
        assert eventually(viewer.poll) == [("a", Status("running"))]
        assert eventually(bed.commands) == [AddMark("genuine")]
        assert not neighbour.messages


def test_home_assistant_finds_the_sensors_over_mqtt_5_and_gets_no_eeg(site, tmp_path):
    ca = site / "certs/ca.pem"
    with ward(site) as server, Listener(server.port, login=("homeassistant", SECRET), ca=ca, version=5) as assistant:
        flags = ["--broker", f"mqtts://127.0.0.1:{server.port}", "--ca", ca, "--bed", "home", "--username", "home"]
        flags += ["--headless", "--home-assistant", "--loop", "--speed", "10"]
        with Command("watch", made_up_edf(tmp_path), *flags, ENTROWATCH_PASSWORD=SECRET):
            sensor = eventually(lambda: assistant.on("O1_sampen/config"), 120)[0]
            wanted = {sensor["state_topic"], sensor["availability_topic"]}
            eventually(lambda: wanted <= {message.topic for message in assistant.messages}, 120)
    assert {message.topic for message in assistant.messages if message.topic.startswith("entrowatch/")} == wanted


@pytest.mark.parametrize(
    ("password", "ca", "cause"),
    [
        ("wrong-horse", "ca", "refused the user name or password"),
        (SECRET, "stranger", "is not trusted"),
        (SECRET, None, "is not trusted"),
    ],
)
def test_a_wrong_password_or_an_untrusted_certificate_fails_and_no_secret_is_shown(site, tmp_path, password, ca, cause):
    with ward(site) as server:
        flags = ["--broker", f"mqtts://127.0.0.1:{server.port}", "--bed", "a", "--username", "a", "--verbose"]
        flags += ["--ca", site / f"certs/{ca}.pem"] * bool(ca)
        code, out, err = finish("watch", made_up_edf(tmp_path), "--headless", *flags, ENTROWATCH_PASSWORD=password)
    assert code == 1 and cause in err
    assert "horse" not in out + err


def test_a_client_certificate_is_presented(site):
    with ward(site, client_certificates=True) as server:
        mine = {"cert": str(site / "certs/client.pem"), "key": str(site / "certs/client.key")}
        for certificate in ({}, mine):
            with Publisher(login(site, server, "a", **certificate), "a") as bed:
                bed.tried.wait()
                assert bed.connected == bool(certificate)


def test_the_embedded_broker_listens_on_loopback_only():
    assert Broker().address() == ("127.0.0.1", 1883)
    with Embedded() as server:
        sockets = psutil.Process().net_connections()
        assert [s.laddr.ip for s in sockets if s.status == "LISTEN" and s.laddr.port == server.port] == ["127.0.0.1"]


def test_it_serves_other_machines_only_with_a_password():
    with pytest.raises(EntrowatchError, match="needs a password"):
        EmbeddedBroker(Broker(listen="0.0.0.0:1883"))


def test_its_password_is_checked(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    (tmp_path / "right").write_text(SECRET)
    (tmp_path / "wrong").write_text("é")
    with EmbeddedBroker(Broker(listen=address, password_file=str(tmp_path / "right"))):
        for name in (None, "wrong", "right"):
            with Subscriber(Broker(address, password_file=name and str(tmp_path / name)), None) as viewer:
                viewer.tried.wait()
                assert (viewer.connected, viewer.refused) == (name == "right", name != "right")


@pytest.mark.parametrize(
    "url", [f"mqtt://a:{SECRET}@localhost", f"a:{SECRET}@localhost", f"http://a:x/{SECRET}@localhost"]
)
def test_a_password_in_the_address_is_refused_unquoted(url):
    with pytest.raises(EntrowatchError, match="must not hold a password") as error:
        Broker(url)
    assert SECRET not in str(error.value)


@pytest.mark.parametrize("channel", ["O1", "a'] }}{{ 7*7 }}", 'é "\\ /+#'])
def test_home_assistant_sensors_expire_and_a_channels_name_stays_text(channel):
    config = Config("r", "1", "", "live", 256, (channel,), 3, {"hop_s": 1})
    topic, payload = next(discovery("bed 1", config))
    sensor, reading = json.loads(payload), {"channels": {channel: {"sampen": 1.25}}}
    assert topic.count("/") == 4 and not set(topic) & set("+# ")
    assert jinja2.Template(sensor["value_template"]).render(value_json=reading) == "1.25"
    assert jinja2.Template(sensor["availability_template"]).render(value_json={"state": "stalled"}) == "offline"
    assert (sensor["state_topic"], sensor["expire_after"]) == ("entrowatch/v1/bed 1/current", 11)


def test_home_assistant_gets_the_band_first_and_no_unreliable_value():
    config = Config("r", "1", "", "live", 256, ("O1",), 3, {"hop_s": 1, "measures": ["sampen_band"]})
    template = jinja2.Template(json.loads(next(discovery("bed", config))[1])["value_template"])
    readings = ({"channels": {"O1": {"sampen_band": 0.7, "quality": quality}}} for quality in (50, 25))
    assert [template.render(value_json=reading) for reading in readings] == ["0.7", "None"]


def test_the_viewer_can_not_publish_as_a_bed_named_viewer(site):
    with (
        ward(site) as server,
        Listener(server.port, login=("viewer", SECRET), ca=site / "certs/ca.pem") as viewer,
        Listener(server.port, login=("a", SECRET), ca=site / "certs/ca.pem") as bed,
    ):
        viewer.send("entrowatch/v1/viewer/status", '{"state": "running"}')
        bed.send("entrowatch/v1/a/status", '{"state": "waiting"}')
        eventually(viewer.state)
        assert [message.topic for message in viewer.messages] == ["entrowatch/v1/a/status"]


def test_those_who_may_look_get_history_but_neither_act_nor_overhear_stored_eeg(site):
    with (
        ward(site) as server,
        Subscriber(login(site, server, "viewer"), "a") as viewer,
        Subscriber(login(site, server, "staff"), "a") as staff,
        Listener(server.port, login=("viewer", SECRET), ca=site / "certs/ca.pem") as looker,
        Publisher(login(site, server, "a"), "a") as bed,
    ):
        eventually(lambda: viewer.connected and staff.connected and bed.connected)
        bed.publish(Status("running", actions=ACTIONS))
        eventually(viewer.poll)
        for command in (SetRecording(False), NewPerson(), AskEeg("x")):
            viewer.send("a", command)
        key = viewer.ask_history("a", 60)
        assert eventually(bed.commands) == [AskHistory(key, 60)]
        eeg_key = staff.ask_eeg("a", 100, 10)
        assert eventually(bed.commands) == [AskEeg(eeg_key, 100, 10)]
        bed.publish(StoredEeg(eeg_key, 90))
        bed.publish(History(key, 1, [], {}, []))
        eventually(lambda: any(isinstance(message, StoredEeg) for _, message in staff.poll()))
        eventually(lambda: looker.on(key))
        assert {message.topic.split("/")[3] for message in looker.messages} == {"status", "requests", "history"}
