"""The table of keys, from which the window both handles them and writes its help."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from PySide6.QtCore import Qt

if TYPE_CHECKING:
    from .bedside import Bedside

K = Qt.Key


class Binding(NamedTuple):
    label: str
    meaning: str
    keys: tuple[Qt.Key, ...]
    action: str = ""
    """One of the window's actions, which work on any page."""
    at_bed: "Callable[[Bedside, int], object] | None" = None
    """An action on the open bed. It is passed the index of the key that was pressed."""


BINDINGS = (
    Binding("A", "Acknowledge the alarms of the open bed", (K.Key_A,), "acknowledge"),
    Binding("O", "Open the other bed that has an alarm", (K.Key_O,), "other-bed"),
    Binding("P", "Pause the sound for 2 minutes, or resume it", (K.Key_P,), "pause"),
    Binding("L", "List the alarms and events", (K.Key_L,), "alarms"),
    Binding("M", "Mark an event", (K.Key_M,), "mark"),
    Binding("B", "Set the baseline", (K.Key_B,), "baseline"),
    Binding("T", "Set the alarm limits", (K.Key_T,), "limits"),
    Binding("U", "Mute the lead that is followed, or unmute it", (K.Key_U,), "mute"),
    Binding("R", "Start or stop recording", (K.Key_R,), "record"),
    Binding(
        "1 to 6",
        "Show 5 min, 30 min, 2 h, 8 h, 24 h or 7 d",
        (K.Key_1, K.Key_2, K.Key_3, K.Key_4, K.Key_5, K.Key_6),
        at_bed=lambda b, k: b.trend.choose_span(k),
    ),
    Binding(
        "+ -",
        "Zoom the trend",
        (K.Key_Minus, K.Key_Plus, K.Key_Equal),
        at_bed=lambda b, k: b.trend.zoom(0.5 if k else 2),
    ),
    Binding(
        "Left Right",
        "Move along the trend, or through the past EEG",
        (K.Key_Left, K.Key_Right),
        at_bed=lambda b, k: b.step_time(2 * k - 1),
    ),
    Binding(
        "PgUp PgDn", "Page through the past EEG", (K.Key_PageUp, K.Key_PageDown), at_bed=lambda b, k: b.page(2 * k - 1)
    ),
    Binding("N", "Back to now", (K.Key_N,), at_bed=lambda b, _: b.go_live()),
    Binding(
        "Up Down",
        "Follow the previous or next lead",
        (K.Key_Up, K.Key_Down),
        at_bed=lambda b, k: b.step_lead(2 * k - 1),
    ),
    Binding("0", "Follow the mean of the leads", (K.Key_0,), at_bed=lambda b, _: b.choose(None)),
    Binding("E", "Raw or detrended EEG", (K.Key_E,), at_bed=lambda b, _: b.eeg.choose_kind(b.eeg.kind == "raw")),
    Binding(", .", "Smaller or larger EEG", (K.Key_Comma, K.Key_Period), at_bed=lambda b, k: b.magnify(2 * k - 1)),
    Binding("V", "The next tab: EEG, map, MSE or bands", (K.Key_V,), at_bed=lambda b, _: b.tabs.turn()),
    Binding("H", "The next head map", (K.Key_H,), at_bed=lambda b, _: b.next_map()),
    Binding("C", "Each electrode's contact, for fitting", (K.Key_C,), at_bed=lambda b, _: b.fitting.toggle()),
    Binding("D", "At home, the home screen or every panel", (K.Key_D,), "details"),
    Binding("S", "Save a PNG in the current folder", (K.Key_S,), "save"),
    Binding("F", "Full screen", (K.Key_F, K.Key_F11), "full screen"),
    Binding("Esc", "Back to the live EEG, or to the ward", (K.Key_Escape,), "back"),
    Binding("?", "What the numbers mean, and the keys", (K.Key_Question, K.Key_F1), "help"),
)
