"""What programs may rely on, a fact to a line. Run this file to add what is new to tests/released.txt."""

import ast
import inspect
import textwrap
from dataclasses import is_dataclass
from importlib import import_module
from pathlib import Path

import msgspec
import typer
from entrowatch.monitor import cli
from entrowatch.monitor.cli.flags import _PANELS
from entrowatch.monitor.offline.analysis import Recipe
from entrowatch.monitor.web.server import ROUTES
from entrowatch.stream import Settings, bed
from entrowatch.stream.events import CODES
from entrowatch.stream.messages import ACTIONS
from entrowatch.stream.mqtt.topics import KINDS
from entrowatch.stream.readings import ChannelReading, Multiscale
from entrowatch.stream.setting_fields import options_of
from entrowatch.stream.source import Chunk, Labelled, Marker, SourceInfo
from entrowatch.stream.source.hints import Hints

STORED = Path(__file__).parents[1] / "released.txt"
COMMANDS = (
    "demo",
    "watch",
    "view",
    "recompute",
    "replay",
    "headset",
    "streams",
    "analyze",
    "mark",
    "export",
    "report",
    "study",
    "retire",
    "setup_home",
    "doctor",
)
EXPORTERS = ("entrowatch", "entrowatch.stream", "entrowatch.stream.measures", "entrowatch.devices.files")
EVERY_EXPORTER = (  # Also those that the manual does not describe.
    *EXPORTERS,
    "entrowatch.stream.lsl.inlet",
    "entrowatch.devices.headsets",
    "entrowatch.monitor.cli",
    "entrowatch.monitor.report",
    "entrowatch.monitor.report.hypnogram",
    "entrowatch.monitor.study",
    "entrowatch.monitor.window",
)
RETURNED = (SourceInfo, Chunk, Marker, Labelled, ChannelReading, Multiscale)  # Within what is exported.
ALARMS = (
    *("no-signal", "recording-stopped", "disk-low", "same-person", "rival", "source", "wrong-rate", "unit"),
    *("lead-off:", "poor-quality:", "suppression:"),
)


def stored():
    return set(STORED.read_text(encoding="utf-8").splitlines())


def facts():
    return {*flags(), *signatures(), *fields(), *columns(), *names()}


def flags():
    for name in COMMANDS:
        app = typer.Typer(add_completion=False)
        app.command()(getattr(cli, name))
        for parameter in typer.main.get_command(app).params:
            for flag in parameter.opts:
                yield f"flag {name} {flag}{' required' if parameter.required else ''}"


def signatures():
    for module in map(import_module, EVERY_EXPORTER):
        for name in module.__all__:
            exported, path = getattr(module, name), f"{module.__name__}.{name}"
            yield f"export {path}"
            if module.__name__ == "entrowatch" and inspect.isclass(exported):
                continue  # Its details are listed under `stream`.
            if (
                inspect.isfunction(exported)
                or is_dataclass(exported)
                or "__init__" in getattr(exported, "__dict__", ())
            ):
                yield from parameters(path, exported)
            if inspect.isclass(exported):
                yield from members(path, exported)
    yield from parameters("Hints", Hints)
    for kind in RETURNED:
        yield from members(kind.__name__, kind)


def members(path, kind):
    """A class's public fields, properties and methods, and what its `__init__` sets."""
    for owner in kind.__mro__:
        if not owner.__module__.startswith("entrowatch"):
            continue
        names = {*vars(owner).get("__annotations__", ()), *vars(owner), *set_by_init(owner)}
        for name in (name for name in names if not name.startswith("_")):
            yield f"export {path}.{name}"
            method = vars(owner).get(name)
            if inspect.isfunction(method):
                yield from parameters(f"{path}.{name}", method)


def set_by_init(kind):
    for method in ast.parse(textwrap.dedent(inspect.getsource(kind))).body[0].body:
        if getattr(method, "name", "") == "__init__":
            stored = (node for node in ast.walk(method) if isinstance(getattr(node, "ctx", None), ast.Store))
            yield from (node.attr for node in stored if ast.unparse(node).rpartition(".")[0] == "self")


def names():
    """An alarm's id counts for as long as the bed's code has it."""
    yield from (f"command {name.replace('_', '-')}" for name in COMMANDS)
    yield from (f"action {action}" for action in ACTIONS)
    yield from (f"route {method} {path}" for method, path in ROUTES)
    yield from (f"config {option.flag}" for group in _PANELS for _, option in options_of(group))
    yield from (f"event {code} of kind {kind}" for code, (kind, _) in CODES.items())
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in Path(bed.__file__).parent.glob("*.py"))
    constants = {node.value for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)}
    yield from (f"alarm {name}" for name in ALARMS if name in constants)


def parameters(path, function):
    """A default that is a tuple may gain members."""
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        name = f"{path}({parameter.name})"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"parameter {name} at {place}"
        if parameter.default is parameter.empty:
            yield f"parameter {name} {'any' if parameter.kind is parameter.VAR_KEYWORD else 'required'}"
        elif isinstance(parameter.default, tuple) and parameter.default:
            yield from (f"parameter {name} includes {member!r}" for member in parameter.default)
        else:
            yield f"parameter {name} = {'default' if is_dataclass(parameter.default) else repr(parameter.default)}"


def fields():
    yield from (f"topic {leaf}" for leaf in KINDS)
    for name, schema in msgspec.json.schema_components(list(KINDS.values()))[1].items():
        for place, (field, about) in enumerate(schema["properties"].items()):
            path = f"{name}.{field}"
            if path in ("SetLimits.others", "ChannelReading.extra"):  # They are no fields in JSON.
                continue
            yield f"field {path}{' required' if field in schema['required'] else ''}"
            if name != "Reading":  # Which takes only keywords.
                yield f"field {path} at {place}"
            yield from (f"field {path} may be {value}" for value in about.get("enum", ()))


def columns():
    for protocol in (None, "tsai", "abasolo", "frantzidis", "hht"):
        for place, column in enumerate(Recipe(Settings(), Hints(), protocol).columns()):
            yield f"column {protocol or 'readings'} {place:02} {column}"
    for place, column in enumerate(Recipe(Settings(), Hints(), by_annotation=True).columns()):
        yield f"column by-annotation {place:02} {column}"


if __name__ == "__main__":
    lines = facts() | stored()
    STORED.write_text("".join(f"{line}\n" for line in sorted(lines)), encoding="utf-8")
