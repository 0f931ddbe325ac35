"""How long `demo` takes to start: python bench_start.py [first]

With `first`, the kernels are compiled into an empty cache: once headless, and once with a window and a recording.
That needs xdotool and a display, such as that of `xvfb-run -s -noreset`.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import machine, seconds_for
from support.brokers import Listener, eventually, free_port

os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
PROGRAM = Path(sys.executable).with_name("entrowatch")


def first_reading(environment=None):
    command = [PROGRAM, "demo", "--headless", "--listen", f"127.0.0.1:{free_port()}"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True, env=environment
    ) as demo:
        next(line for line in demo.stdout if "sampen=" in line)
        demo.kill()


def has_a_window():
    return not subprocess.run(
        ["xdotool", "search", "--onlyvisible", "--name", "entrowatch"], capture_output=True
    ).returncode


def first_start(scratch):
    start = time.monotonic()
    first_reading(os.environ | {"NUMBA_CACHE_DIR": str(scratch / "headless")})
    print(f"headless, the first reading: {time.monotonic() - start:.1f} s")
    port = free_port()
    command = [PROGRAM, "demo", "--record", scratch / "recording", "--listen", f"127.0.0.1:{port}"]
    start = time.monotonic()
    empty_cache = os.environ | {"NUMBA_CACHE_DIR": str(scratch / "cache")}
    with subprocess.Popen(command, env=empty_cache, stdout=subprocess.DEVNULL) as demo:
        try:
            eventually(has_a_window, 120)
            print(f"the window: {time.monotonic() - start:.1f} s")
            with Listener(port) as listener:
                eventually(lambda: any(status.get("recorded_s") for status in listener.on("status")), 120)
                print(f"EEG recorded: {time.monotonic() - start:.1f} s")
                eventually(lambda: listener.on("readings"), 300)
                print(f"the first reading: {time.monotonic() - start:.1f} s")
        finally:
            demo.terminate()


if __name__ == "__main__":
    print(machine())
    if sys.argv[1:]:
        with tempfile.TemporaryDirectory() as folder:
            first_start(Path(folder))
    else:
        print(f"a warm start, to the first reading: {seconds_for(first_reading, 7):.2f} s")
