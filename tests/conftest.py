import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

# A shell starts background jobs with Ctrl-C ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Each worker sees only its own LSL streams. Copies of the package find the kernels that this one has compiled.
os.environ["ENTROWATCH_LSL_SESSION"] = f"test-{os.getpid()}"
os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(__file__).parents[1] / "stream/measures/__pycache__"))
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_configure(config):
    """Compile the kernels once, before the workers start. Else each of them would."""
    if getattr(config.option, "numprocesses", None):
        from entrowatch.stream import Settings
        from entrowatch.stream.bed.warmup import WarmUp

        with WarmUp(Settings()) as warm_up:
            warm_up.done.wait()


@pytest.fixture(scope="session")
def recordings():
    """The folder of public recordings."""
    from support.needs import need

    folder = os.environ.get("ENTROWATCH_RECORDINGS", "")
    need(folder and Path(folder).is_dir(), "ENTROWATCH_RECORDINGS does not name the folder of recordings")
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def user_data(tmp_path_factory, monkeypatch):
    """Where a recording goes by default."""
    folder = tmp_path_factory.mktemp("data")
    monkeypatch.setenv("XDG_DATA_HOME", str(folder))
    monkeypatch.setenv("XDG_STATE_HOME", str(folder / "state"))
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={folder}/none")  # No real radio, and no real logind.
    return folder / "entrowatch"
