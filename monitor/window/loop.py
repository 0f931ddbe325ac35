"""Qt's event loop, from opening the window to the screenshot at exit."""

import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path

from PySide6.QtCore import QEventLoop, QTimer
from PySide6.QtWidgets import QApplication

from ...stream.mqtt.subscriber import Subscriber
from .window import Window


def run(
    subscriber: Subscriber,
    bed: str | None,
    should_stop: Callable[[], bool],
    screenshot: Path | None,
    asks_before_closing: bool = False,
) -> bool:
    """Run the window until it closes or `should_stop`. Return True if the user chose to stop the recording."""
    if not QApplication.instance():
        QApplication(["entrowatch"]).setStyle("Fusion")
    window = Window(subscriber, bed)
    loop = QEventLoop()
    watch = QTimer()
    window.asks_before_closing = asks_before_closing
    if window.bedside:  # A window that started its own bed has someone in front of it who is putting a headset on.
        window.bedside.fitting.opens_by_itself = asks_before_closing
    errors: list[BaseException] = []

    def fail(_: object, error: BaseException, __: object) -> None:
        """End the loop at an error. Qt would print it and go on, with old numbers that look live."""
        errors.append(error)
        loop.quit()

    watch.timeout.connect(lambda: loop.quit() if errors or not window.isVisible() or should_stop() else None)
    hook = sys.excepthook
    sys.excepthook = fail
    try:
        window.show()
        watch.start(100)
        QTimer.singleShot(200, partial(import_module, "scipy.signal"))  # It takes a second, and the traces need it.
        loop.exec()
        if screenshot and not errors:
            window.catch_up()
            window.save(screenshot)
    finally:
        sys.excepthook = hook
        watch.stop()
        window.asks_before_closing = False
        window.close()
    if errors:
        raise errors[0]
    return window.stop_was_chosen
