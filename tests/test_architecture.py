"""Imports run the way that docs/architecture.md says, those inside functions and for typing included."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest
from support.commands import ROOT

SHARED = {"stream", "stream.source"}  # The files at the top of stream/, but for the Analyzer and the Pipeline.
ANALYSIS = {"stream.analyzer", "stream.pipeline", "stream.cleaning", "stream.measures", "stream.timing"}
STORAGE = {"stream.recording", "stream.days"}
STREAM = SHARED | ANALYSIS | STORAGE | {"stream.lsl", "stream.mqtt", "stream.protocols", "stream.bed"}
BELOW_MONITOR = STREAM | {"devices", "devices.files"}
SCREEN = SHARED | {"stream.mqtt", "stream.days", "monitor.client", "monitor.output"}
UNDER_THE_CLI = {f"monitor.{name}" for name in ("live", "window", "web", "offline", "report", "study", "doctor")}
# Light modules that any package may import, though their own package is not open to all.
OPEN_TO_ALL = {"stream.measures.table", "stream.bed.limits", "stream.bed.alarm_lines", "devices.captions"}
OPEN_TO_ALL |= {"stream.bed.setup", "monitor.report.clock"}
MAY_IMPORT = {
    "stream": SHARED,
    "stream.source": SHARED,
    "stream.timing": SHARED,
    "stream.recording": SHARED,
    "stream.days": SHARED | {"stream.recording"},
    "stream.mqtt": SHARED,
    "stream.lsl": SHARED | {"stream.timing"},
    "stream.measures": SHARED,
    "stream.cleaning": SHARED | {"stream.measures"},
    "stream.analyzer": SHARED | {"stream.cleaning", "stream.measures"},
    "stream.pipeline": SHARED | {"stream.analyzer", "stream.timing"},
    "stream.protocols": SHARED | ANALYSIS,
    "stream.bed": SHARED | ANALYSIS | STORAGE | {"stream.mqtt"},
    "devices": SHARED | {"stream.lsl", "stream.timing"},
    "devices.files": SHARED | {"devices", "stream.recording"},
    "monitor": SHARED,
    "monitor.output": SHARED,
    "monitor.client": SHARED | {"stream.mqtt", "stream.days"},
    "monitor.window": SCREEN,
    "monitor.web": SCREEN,
    "monitor.live": SCREEN | {"stream.lsl", "devices", "monitor.window"},
    "monitor.doctor": BELOW_MONITOR | {"monitor.client", "monitor.live", "monitor.window"},
    "monitor.offline": BELOW_MONITOR | {"monitor.output"},
    "monitor.report": BELOW_MONITOR | {"monitor.output"},
    "monitor.study": BELOW_MONITOR | {"monitor.offline", "monitor.output"},
    "monitor.cli": BELOW_MONITOR | SCREEN | UNDER_THE_CLI,
    "monitor.feeds": BELOW_MONITOR | {"monitor.cli"},
}
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for folder in ("devices", "stream", "monitor")
    for path in (ROOT / folder).rglob("*.py")
}


def imports_of(module):
    """Our own modules without `entrowatch.`, and libraries by their first name."""
    package = f"entrowatch.{module}".rpartition(".")[0]
    for node in ast.walk(ast.parse(SOURCES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                named = f"{base}.{alias.name}".removeprefix("entrowatch.")
                parent = named.rpartition(".")[0]
                yield next(m for m in (named, f"{named}.__init__", parent, f"{parent}.__init__") if m in SOURCES)


IMPORTS = {module: set(imports_of(module)) for module in SOURCES}
IMPORTS["stream.__init__"] -= {"stream.analyzer"}  # The front door hands it out.


def package_of(module):
    top, second = module.split(".")[:2]
    is_package = (ROOT / top / second).is_dir() or f"{top}.{second}" in MAY_IMPORT
    return f"{top}.{second}" if is_package else top


def edges():
    return [(module, other) for module, others in IMPORTS.items() for other in others if other in SOURCES]


def test_a_package_imports_only_what_it_may():
    closed = [(a, b) for a, b in edges() if b not in OPEN_TO_ALL]
    assert [(a, b) for a, b in closed if package_of(b) not in {package_of(a), *MAY_IMPORT[package_of(a)]}] == []


def test_at_most_14_files_stand_at_the_top_of_stream():
    assert len(list((ROOT / "stream").glob("*.py"))) <= 14


def test_no_modules_import_each_other_in_a_circle():
    order = list(TopologicalSorter(IMPORTS).static_order())  # Raises CycleError.
    assert set(SOURCES) <= set(order)


def test_a_private_module_stays_in_its_package():
    private = [(a, b) for a, b in edges() if "._" in b.removesuffix(".__init__") and b != "stream._moves"]
    assert [(a, b) for a, b in private if package_of(a) != package_of(b)] == []


@pytest.mark.parametrize(
    ("library", "place"),
    [("pylsl", "stream.lsl.library"), ("PySide6", "monitor.window."), ("pyqtgraph", "monitor.window.")],
)
def test_a_library_is_known_in_one_place(library, place):
    users = [module for module in SOURCES if library in IMPORTS[module]]
    assert users
    assert [module for module in users if not module.startswith(place)] == []


@pytest.mark.parametrize("module", [module for module in SOURCES if module.count(".") == 2 and "__init__" in module])
def test_a_package_names_the_neighbours_that_it_imports_and_none_that_it_may_not(module):
    """Its neighbours are the other packages in the same top folder."""
    package = package_of(module)
    top = package.partition(".")[0]
    docstring = " ".join(ast.get_docstring(ast.parse(SOURCES[module].read_text(encoding="utf-8"))).split())
    (_, found, claim) = docstring.partition("may import")
    assert found
    named = {f"{top}.{name}" for name in re.findall(r"`(\w+)`", claim)} & set(MAY_IMPORT) - {package}
    assert named <= MAY_IMPORT[package]
    named |= ANALYSIS if "the Pipeline" in claim else MAY_IMPORT[package] if "any package" in claim else set()
    used = {package_of(b) for a, b in edges() if package_of(a) == package and b not in OPEN_TO_ALL}
    assert {other for other in used if other.startswith(f"{top}.")} - {package} - SHARED <= named
