import time

import pytest


@pytest.fixture(autouse=True)
def zone(monkeypatch):
    """Sets this computer's time zone, to UTC at first."""

    def use(rule):
        monkeypatch.setenv("TZ", rule)
        time.tzset()

    use("UTC0")
    yield use
    monkeypatch.undo()
    time.tzset()


@pytest.fixture
def save(tmp_path):
    def write(content, name="night.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write
