"""Turns the settings' dataclasses into flags and config keys."""

import difflib
import functools
import inspect
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from ...stream.bed.limits import Limits
from ...stream.bed.setup import Setup
from ...stream.errors import EntrowatchError
from ...stream.measures.imported import import_functions, located
from ...stream.mqtt.address import PASSWORD_VARIABLE, Broker
from ...stream.setting_fields import Option, options_of
from ...stream.settings import Settings
from ...stream.source.hints import Hints
from ..output.console import start_logging
from .groups import BedName, Device, Display, Lifetime, Network, Notify, Outputs, Pace, Web, Workers

_PANELS: dict[type, str] = {
    **dict.fromkeys((BedName, Setup, Display, Lifetime, Outputs, Workers), "More"),
    **dict.fromkeys((Hints, Device, Network, Pace), "Source"),
    **dict.fromkeys((Web, Notify), "At home"),
    Broker: "Broker",
    Settings: "Analysis",
    Limits: "Baseline and alarms",
}
_PATHS = ("DIR", "FILE", "PEM", "PNG")
_CODE = "extra"  # The one setting that names code. It is imported here, and nowhere else.


def with_settings(*without: str, **defaults: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Give a command the flags of each parameter whose type is a group of settings, except those in `without`.

    A flag overrides `--config`, which overrides the default. `defaults` are this command's own, by field.
    A parameter `given` gets what was set by a flag or the file.
    """

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        parameters = inspect.signature(command).parameters
        groups = {name: p.annotation for name, p in parameters.items() if p.annotation in _PANELS}
        declared = [
            (name, item, option)
            for name, group in groups.items()
            for item, option in options_of(group)
            if option.flag not in without
        ]

        @functools.wraps(command)
        def run(config: Path | None, verbose: bool, **arguments: Any) -> Any:
            start_logging(verbose)
            configured = read_config(config) if config else {}
            given = {name: {} for name in groups}
            for name, item, option in declared:
                value = arguments.pop(f"{name}__{item.name}")
                value = configured.get(option.flag) if value in (None, False, []) else value
                if value is not None:
                    given[name][item.name] = import_functions(value) if option.flag == _CODE else value
            for name, group in groups.items():
                own_defaults = {
                    item.name: defaults[item.name] for item, _ in options_of(group) if item.name in defaults
                }
                arguments[name] = group(**own_defaults | given[name])
            return command(**arguments, **({"given": given} if "given" in parameters else {}))

        own = [p.replace(kind=p.KEYWORD_ONLY) for name, p in parameters.items() if name not in {*groups, "given"}]
        flags = [
            _flag(f"{name}__{item.name}", option, defaults.get(item.name, item.default), _PANELS[groups[name]])
            for name, item, option in declared
        ]
        flags.append(
            _flag("config", Option("config", "A file of settings, named as the flags are.", Path, metavar="TOML"))
        )
        flags.append(_flag("verbose", Option("verbose", "Log every event.", bool)))
        run.__signature__ = inspect.Signature(own + flags)  # pyright: ignore[reportAttributeAccessIssue]
        run.__annotations__ = {p.name: p.annotation for p in own + flags}
        return run

    return decorate


def _flag(name: str, option: Option, default: Any = None, panel: str | None = None) -> inspect.Parameter:
    """Build a flag's parameter. Its value stays text, so that one parser checks flags, config files and Python."""
    shown = ", ".join(default) if isinstance(default, tuple) else f"{default:g}" if type(default) is float else default
    metavar = "LIST" if option.kind is tuple else "NAME" if option.kind is str else "N" + ("|off" if option.off else "")
    text = option.help
    if option.choices and option.kind is str:
        text = f"{text.rstrip('.')}: {', '.join(option.choices)}."
    if shown:
        text += f" Default: {shown}."
    switch = option.kind is bool
    info = typer.Option(
        f"--{option.flag}", help=text, metavar=" " if switch else option.metavar or metavar, rich_help_panel=panel
    )
    kind: Any = bool if switch else Path | None if option.kind is Path else str | None
    kind = list[str] | None if option.repeated else kind
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=False if switch else None, annotation=Annotated[kind, info]
    )


def read_config(path: Path) -> dict[str, Any]:
    """Return a config file's values by flag. Tables only group keys, and paths are relative to the file's folder."""
    from ...devices.files.text import decode_whole

    try:
        document = tomllib.loads(decode_whole(path.read_bytes()))
    except OSError as error:
        raise EntrowatchError(f"Can't read --config {path}: {error.strerror}.") from None
    except ValueError as error:
        raise EntrowatchError(f"{path} is not valid TOML: {error}.") from None
    known = {option.flag: option for group in _PANELS for _, option in options_of(group)}
    values: dict[str, Any] = {"home": True} if path.name == "home.toml" else {}  # Older ones don't say so.
    for outer, entry in document.items():
        for key, value in entry.items() if isinstance(entry, dict) else [(outer, entry)]:
            flag = key.replace("_", "-")
            if flag == "password":
                raise EntrowatchError(f"{path} must not hold the password. Use password-file or {PASSWORD_VARIABLE}.")
            if flag not in known:
                close = "".join(f" Did you mean {name!r}?" for name in difflib.get_close_matches(flag, known, 1))
                raise EntrowatchError(f"{path}: there is no setting {key!r}.{close}")
            try:
                known[flag].parse(value)
                if flag == _CODE:
                    value = [
                        located(str(text), path.parent) for text in (value if isinstance(value, list) else [value])
                    ]
            except EntrowatchError as error:
                raise EntrowatchError(f"{path}: {str(error).removeprefix('--')}") from None
            values[flag] = str(path.parent / Path(str(value)).expanduser()) if known[flag].metavar in _PATHS else value
    return values
