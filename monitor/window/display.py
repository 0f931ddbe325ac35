"""Checks that a window can be opened. Qt aborts its process when it can't, so another process tries first."""

import os
import re
import subprocess
import sys

_TRIAL = "from PySide6.QtWidgets import QApplication; QApplication([])"
_PACKAGES = (
    "On Debian or Ubuntu, install libegl1 libgl1 libfontconfig1 libdbus-1-3 libglib2.0-0 libxkbcommon-x11-0"
    " libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0."
)


def unavailable() -> str | None:
    """Return why no window can be opened, or None if one can."""
    platform = os.environ.get("QT_QPA_PLATFORM", "")
    if platform.startswith("offscreen") or sys.platform in ("win32", "darwin"):
        return None
    display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if not display and not platform:
        return "There is no display: neither DISPLAY nor WAYLAND_DISPLAY is set."
    try:
        trial = subprocess.run(
            [sys.executable, "-c", _TRIAL],
            capture_output=True,
            text=True,
            errors="replace",
            timeout=30,
            env=os.environ | {"QT_DEBUG_PLUGINS": "1", "QT_FORCE_STDERR_LOGGING": "1"},
        )
    except subprocess.TimeoutExpired:
        return f"The display {display or platform} does not answer."
    if trial.returncode == 0:
        return None
    library = re.search(r"(lib[\w.+-]+): cannot open shared object", trial.stderr)
    if library:
        return f"Qt needs the system library {library[1]}. {_PACKAGES}"
    if "No module named" in trial.stderr:
        return "Qt is not installed. Install PySide6-Essentials."
    if "Could not find the Qt platform plugin" in trial.stderr and platform:
        return f"Qt has no platform {platform!r}. Unset QT_QPA_PLATFORM."
    return f"Qt can't open the display {display or platform}. Check DISPLAY, and that you may use it."
