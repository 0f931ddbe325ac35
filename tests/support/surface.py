"""What programs may rely on, a fact to a line. Run this file to add what is new to tests/released.txt."""

import inspect
from dataclasses import is_dataclass
from importlib import import_module
from pathlib import Path

import msgspec
import typer
from entrowatch.monitor import cli
from entrowatch.monitor.offline.analysis import Recipe
from entrowatch.stream import Settings
from entrowatch.stream.mqtt.topics import KINDS
from entrowatch.stream.source.hints import Hints

STORED = Path(__file__).parents[1] / "released.txt"
COMMANDS = (
    "demo",
    "watch",
    "view",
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
)
EXPORTERS = ("entrowatch", "entrowatch.stream", "entrowatch.stream.measures", "entrowatch.devices.files")


def stored():
    return set(STORED.read_text(encoding="utf-8").splitlines())


def facts():
    return {*flags(), *signatures(), *fields(), *columns()}


def flags():
    for name in COMMANDS:
        app = typer.Typer(add_completion=False)
        app.command()(getattr(cli, name))
        for parameter in typer.main.get_command(app).params:
            for flag in parameter.opts:
                yield f"flag {name} {flag}{' required' if parameter.required else ''}"


def signatures():
    for module in map(import_module, EXPORTERS):
        for name in module.__all__:
            exported, path = getattr(module, name), f"{module.__name__}.{name}"
            yield f"export {path}"
            if module.__name__ == "entrowatch" and inspect.isclass(exported):
                continue  # Its details are listed under `stream`.
            if inspect.isfunction(exported) or is_dataclass(exported) or "push" in vars(exported):
                yield from parameters(path, exported)
            for attribute, method in vars(exported).items():
                if not attribute.startswith("_") and isinstance(method, property):
                    yield f"export {path}.{attribute}"
                elif not attribute.startswith("_") and inspect.isfunction(method):
                    yield from parameters(f"{path}.{attribute}", method)
    yield from parameters("Hints", Hints)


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
