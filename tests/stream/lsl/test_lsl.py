import os
import subprocess
import sys

import pytest
from entrowatch.stream.errors import EntrowatchError
from entrowatch.stream.lsl.library import configure
from support.outlets import Outlet

OUTLET = """
import pathlib, psutil
from entrowatch.stream.lsl import configure
igmp = pathlib.Path("/proc/net/igmp")
groups = lambda: [line.split()[:2] for line in igmp.read_text().splitlines()] if igmp.exists() else []
before = groups()
pylsl = configure(False)
outlet = pylsl.StreamOutlet(pylsl.StreamInfo("quiet", "Other", 1, 1, "float32", "quiet"))
assert [info.name() for info in pylsl.resolve_byprop("name", "quiet", timeout=20)] == ["quiet"]
print({link.laddr.ip for link in psutil.Process().net_connections("udp") if link.laddr.port == 16571})
print(groups() == before)
"""


def python(code, **env):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | env)


def test_discovery_listens_on_loopback_alone_joins_no_group_and_logs_nothing():
    result = python(OUTLET)
    assert (result.stdout.splitlines(), result.stderr) == (["{'127.0.0.1'}", "True"], "")


def test_a_session_sees_only_its_own_streams_and_its_name_stays_a_name():
    code = "from entrowatch.stream.lsl import configure; print([s.name() for s in configure(False).resolve_streams(3)])"
    with Outlet("Ours"):
        assert python(code).stdout == "['Ours']\n"
        assert python(code, ENTROWATCH_LSL_SESSION="another").stdout == "[]\n"
    assert "may hold only letters" in python(code, ENTROWATCH_LSL_SESSION="a ; b").stderr


def test_a_missing_liblsl_is_explained(tmp_path):
    (broken := tmp_path / "liblsl.so").write_text("not a library")
    code = "from entrowatch.stream.lsl import configure\ntry: configure(False)\nexcept ValueError as e: print(e)"
    assert "set PYLSL_LIB" in python(code, PYLSL_LIB=str(broken)).stdout


def test_the_scope_cannot_change_silently():
    configure(False)
    with pytest.raises(EntrowatchError, match="--lan"):
        configure(True)
