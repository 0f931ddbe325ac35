"""What .ci/wine runs with Windows's Python, in an empty folder. It leaves the file `passed` if all is well."""

import atexit
import json
import os
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from entrowatch.stream.bed.warmup import warm_up
from entrowatch.stream.recording.archive import Archive
from entrowatch.stream.settings import Settings

# On the file `close`, it does as Windows does when a console closes: it calls the handlers, and ends the process.
PROGRAM = """
import ctypes, os, threading, time
def close():
    while not os.path.exists("close"):
        time.sleep(0.1)
    os.remove("close")
    ctypes.windll.kernelbase.CtrlRoutine(2)
    os._exit(99)
threading.Thread(target=close, daemon=True).start()
from entrowatch.monitor.cli import main
main()
"""
PATIENCE_S = 900
RECORD = ("watch", "--headset", "synthetic", "--channels", "Fz,Oz", "--window", "5", "--record", "eeg", "--web", "8080")
os.environ |= {"QT_QPA_PLATFORM": "offscreen", "QT_QPA_FONTDIR": "C:/windows/Fonts"}


def start(*arguments: str, **environment: str) -> "subprocess.Popen[bytes]":
    with Path("log").open("wb") as log:
        command = [sys.executable, "-c", PROGRAM, *arguments]
        program = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log, env=os.environ | environment)
    atexit.register(program.kill)
    return program


def check(what: str, holds: object) -> None:
    log = Path("log").read_text(encoding="utf-8", errors="replace")
    if not holds or "Traceback" in log:
        sys.exit(f"FAILED: {what}\n{log[-3000:]}")
    print(f"ok: {what}", flush=True)


def eventually(condition: Callable[[], object], program: "subprocess.Popen[bytes]") -> bool:
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline and program.poll() is None:
        with suppress(OSError, ValueError):
            if condition():
                return True
        time.sleep(1)
    return False


def readings(folder: str = "eeg") -> int:
    with Archive(Path(folder)) as archive:
        return sum(1 for _ in archive.readings())


def files_closed() -> list[bool]:
    with Archive(Path("eeg")) as archive:
        return [bool(file.closed) for file in archive.files()]


def page_answers() -> object:
    with urllib.request.urlopen("http://127.0.0.1:8080/state", timeout=10) as answer:
        return json.load(answer)


def run_cmd(path: str) -> subprocess.CompletedProcess[str]:
    environment = os.environ | {"PATH": path, "PIP_NO_INDEX": "1"}
    command = [os.environ["COMSPEC"], "/c", "run.cmd", "--version"]
    return subprocess.run(command, input="", capture_output=True, text=True, errors="replace", env=environment)


warm_up(Settings())  # Beside a running bed, Wine takes several times as long over this.
recorder = start(*RECORD, "--headless")
check("watch records from BrainFlow's driver", eventually(lambda: readings() > 3, recorder))
check("its page answers", eventually(page_answers, recorder))
recorder.kill()
recorder.wait()
before = readings()
recorder = start(*RECORD, "--headless")
check("after a kill it goes on in the same folder", eventually(lambda: readings() > before + 3, recorder))
Path("close").touch()
check("a closed console completes the files", recorder.wait(60) == 0 and all(files_closed()))
check(
    "report makes a page",
    start("report", "eeg", "--out", "eeg.html").wait(PATIENCE_S) == 0 and Path("eeg.html").exists(),
)

# Only the window loads SciPy. A frozen one would get no further until the demo's end.
demo = start("demo", "--screenshot", "demo.png", PYTHONPROFILEIMPORTTIME="1")
check("demo's window does not freeze", eventually(lambda: "scipy.signal._peak" in Path("log").read_text("utf-8"), demo))
time.sleep(10)
Path("close").touch()
check("it draws itself", demo.wait(PATIENCE_S) == 0 and Path("demo.png").exists())

share = start(*RECORD[:-3], r"\\server\share\eeg", "--headless")
recorded = eventually(lambda: readings(r"\\server\share\eeg"), share)
Path("close").touch()
check("a network share is recorded to, and read", recorded and share.wait(PATIENCE_S) == 0)

refused = start("export", "eeg", "--out", "eeg.csv", TZ="Asia/Taipei").wait(PATIENCE_S)
check("a zone that Windows misreads is refused", refused == 1 and "TZ=CST-8" in Path("log").read_text("utf-8"))
start("doctor").wait(PATIENCE_S)
check("doctor runs", "Disk" in Path("log").read_text("utf-8"))

check("run.cmd says which Python to install", "Install 3.13" in run_cmd("C:\\windows\\system32").stderr)
Path(".venv/Scripts").mkdir(parents=True)
Path(".venv/Scripts/python.exe").write_text("broken")
run_cmd(os.environ["PATH"])
check("run.cmd replaces a broken .venv", Path(".venv/Scripts/pip.exe").exists())
Path("passed").touch()
