"""Keeps every released module importable under its old path."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

_ROOT = "entrowatch."
_MOVES = {
    "devices.files.blocks": "devices.files.table.blocks",
    "devices.files.brainflow_dump": "devices.files.table.brainflow_dump",
    "devices.files.cells": "devices.files.table.cells",
    "devices.files.columns": "devices.files.table.columns",
    "devices.files.exporters": "devices.files.table.exporters",
    "devices.files.layout": "devices.files.table.layout",
    "devices.files.rows": "devices.files.table.rows",
    "devices.files.stamper": "devices.files.table.stamper",
    "devices.files.table": "devices.files.table.reader",
    "devices.files.timing": "devices.files.table.timing",
    "devices.files.title": "devices.files.table.title",
    "monitor.analyze": "monitor.offline.analyze",
    "monitor.atomic": "monitor.output.atomic",
    "monitor.batch": "monitor.offline.batch",
    "monitor.bids": "monitor.offline.bids",
    "monitor.console": "monitor.output.console",
    "monitor.export": "monitor.offline.export",
    "monitor.headmap": "monitor.output.headmap",
    "monitor.job": "monitor.offline.job",
    "monitor.live": "monitor.live.screen",
    "monitor.marking": "monitor.live.marking",
    "monitor.page": "monitor.output.page",
    "monitor.positions": "monitor.output.positions",
    "monitor.report.progress": "monitor.output.progress",
    "monitor.session": "stream.bed.session",
    "monitor.study.sheet": "monitor.study.spreadsheet",
    "monitor.tables": "monitor.output.tables",
    "monitor.terminal": "monitor.live.terminal",
    "monitor.window.beds": "monitor.client.beds",
    "monitor.window.headmap": "monitor.window.headcard",
    "monitor.window.state": "monitor.client.state",
    "monitor.window.trends": "monitor.client.trends",
    "monitor.window.words": "monitor.client.words",
    "monitor.workers": "monitor.offline.workers",
    "stream.acquisition": "stream.lsl.acquisition",
    "stream.alarms": "stream.bed.alarms",
    "stream.artefacts": "stream.cleaning.artefacts",
    "stream.baseline": "stream.bed.baseline",
    "stream.bed": "stream.bed.bed",
    "stream.channels": "stream.source.channels",
    "stream.cleaner": "stream.cleaning.cleaner",
    "stream.clockmap": "stream.timing.clockmap",
    "stream.detrend": "stream.cleaning.detrend",
    "stream.discovery": "stream.lsl.discovery",
    "stream.epochs": "stream.protocols.epochs",
    "stream.faults": "stream.cleaning.faults",
    "stream.hints": "stream.source.hints",
    "stream.history": "stream.bed.history",
    "stream.inlet": "stream.lsl.inlet",
    "stream.limits": "stream.bed.limits",
    "stream.lsl": "stream.lsl.library",
    "stream.markers": "stream.lsl.markers",
    "stream.measures._checks": "stream.measures.checks",
    "stream.measures._lanes": "stream.measures.kernels",
    "stream.measures.trends": "stream.measures.detrenders",
    "stream.mqtt.link": "stream.mqtt.connection",
    "stream.notch": "stream.cleaning.notch",
    "stream.options": "stream.setting_fields",
    "stream.protocol_run": "stream.protocols.protocol_run",
    "stream.protocols": "stream.protocols.papers",
    "stream.reference": "stream.cleaning.reference",
    "stream.resample": "stream.cleaning.resample",
    "stream.ring": "stream.lsl.ring",
    "stream.span": "stream.pipeline",
    "stream.timeline": "stream.timing.timeline",
    "stream.units": "stream.source.units",
    "stream.walltime": "stream.timing.walltime",
    "stream.warmup": "stream.bed.warmup",
    "stream.waveforms": "stream.bed.waveforms",
    "stream.window": "stream.measures.sliding",
}
_RENAMED = {
    "stream.mqtt.link": {"Link": "Connection"},
    "stream.history": {"Historian": "TrendStore"},
    "stream.window": {"Window": "SlidingWindow"},
}


class OldPaths:
    """A finder and loader for `sys.meta_path`. An old path gives the very module that the new one does."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        moved = name.startswith(_ROOT) and name.removeprefix(_ROOT) in _MOVES
        return ModuleSpec(name, self) if moved else None  # pyright: ignore[reportArgumentType]

    def create_module(self, _: ModuleSpec) -> None:
        return None

    def exec_module(self, placeholder: ModuleType) -> None:
        module = sys.modules[placeholder.__name__] = _moved(placeholder.__name__)
        for old, new in _RENAMED.get(placeholder.__name__.removeprefix(_ROOT), {}).items():
            setattr(module, old, getattr(module, new))


def names_of_module(package: str) -> Callable[[str], Any]:
    """Make the `__getattr__` of a package that took a module's path, so that it still gives that module's names."""

    def look_up(name: str) -> Any:
        if name.startswith("__") or find_spec(f"{package}.{name}"):
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(_moved(package), name)

    return look_up


def _moved(old_path: str) -> ModuleType:
    return import_module(_ROOT + _MOVES[old_path.removeprefix(_ROOT)])
