"""How a dataclass field becomes a setting: its flag, its key in the config file, its help and its range follow."""

import difflib
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import Field, dataclass, field, fields
from numbers import Integral, Real
from typing import Any, TypeVar

from .errors import EntrowatchError

T = TypeVar("T")


@dataclass(frozen=True)
class Option:
    flag: str
    help: str
    kind: type = float
    """The type: float, int, str or bool; tuple, for a comma-separated list; or object, if its group checks it."""
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    off: bool = False
    """Whether `off` is accepted, as None."""
    metavar: str | None = None
    repeated: bool = False
    """Whether the flag may be given several times, and its key in a config file a list."""

    def parse(self, value: Any) -> Any:
        """Convert a value from Python, TOML or a flag to the option's type. Raise EntrowatchError if it is invalid."""
        if self.off and isinstance(value, str) and value.strip().lower() == "off":
            return None
        if self.kind is object:
            return value
        if self.kind is tuple:
            items = value.split(",") if isinstance(value, str) else value
            if not hasattr(items, "__iter__"):
                raise self._refusal(value, "a list")
            return tuple(dict.fromkeys(self._text(item).strip() for item in items if str(item).strip()))
        if self.kind is bool:
            if not isinstance(value, bool):
                raise self._refusal(value, "true or false")
            return value
        return self._text(value) if self.kind is str else self._number(value)

    def _text(self, value: Any) -> str:
        if not self.choices:
            return str(value)
        text = (f"{value:g}" if isinstance(value, float) else str(value)).strip().lower()
        text = text.replace(" ", "_").replace("-", "_")
        if text not in self.choices:
            raise self._refusal(value, f"one of {', '.join(self.choices)}")
        return text

    def _number(self, value: Any) -> float:
        try:
            number = float(value) if isinstance(value, Real | str) and not isinstance(value, bool) else math.nan
        except (ValueError, OverflowError):
            number = math.nan
        whole = self.kind is int
        inside = math.isfinite(number) and self.low <= number <= self.high
        if not inside or (whole and not (isinstance(value, Integral) or number.is_integer())):
            span = f"from {self.low:g} to {self.high:g}" if self.high < math.inf else f"of {self.low:g} or more"
            wanted = f"a whole number {span}" if whole else f"a number {span}"
            wanted = wanted if self.low > -math.inf else "a number"
            raise self._refusal(value, f"{wanted}, or off" if self.off else wanted)
        return int(number) if whole else number

    def _refusal(self, value: Any, wanted: str) -> EntrowatchError:
        return EntrowatchError(f"--{self.flag} must be {wanted}, not {value!r}.")


def option(default: T, flag: str, help: str, kind: type = float, **limits: Any) -> T:
    """Declare a dataclass field that is also a setting."""
    return field(default=default, metadata={"option": Option(flag, help, kind, **limits)})


def options_of(group: Any) -> list[tuple[Field[Any], Option]]:
    return [(item, item.metadata["option"]) for item in fields(group) if "option" in item.metadata]


def check(settings: Any) -> None:
    """Parse each setting of a frozen dataclass in place, or raise EntrowatchError. Call it from `__post_init__`."""
    for item, declared in options_of(settings):
        value = getattr(settings, item.name)
        if value is not None or not (declared.off or item.default is None):
            object.__setattr__(settings, item.name, declared.parse(value))


@contextmanager
def naming_arguments(*groups: type, **others: str) -> Iterator[None]:
    """Let errors name the fields of `groups`, not their flags. `others` gives more names, by flag."""
    try:
        yield
    except EntrowatchError as error:
        names = {declared.flag: item.name for group in groups for item, declared in options_of(group)} | others
        raise EntrowatchError(with_arguments(error.for_command, names), error.for_command) from None


def with_arguments(text: str, names: Mapping[str, str]) -> str:
    """Replace flags by arguments' names. A name that could be read as a plain word, such as `unit`, gets backticks."""

    def argument(flag: re.Match[str]) -> str:
        name = names.get(flag[1])
        if name is None:
            return flag[0]
        return name if "_" in name or flag.start() == 0 else f"`{name}`"

    return re.sub(r"--([a-z]+(?:-[a-z]+)*)", argument, text)


def refuse_unknown(keywords: Iterable[str], group: type, others: Iterable[str] = ()) -> None:
    """Raise UnknownKeyword for a keyword that is misspelt or spelt as its flag, and suggest the right one."""
    names = {item.name: item.name for item, _ in options_of(group)} | {name: name for name in others}
    spellings = {declared.flag.replace("-", "_"): item.name for item, declared in options_of(group)} | names
    spellings |= {"sfreq": "fs", "srate": "fs", "sampling_rate": "fs", "picks": "channels", "ch_names": "channels"}
    for keyword in keywords:
        if keyword not in names:
            close = difflib.get_close_matches(keyword, spellings, 1)
            advice = f"Did you mean {spellings[close[0]]!r}?" if close else f"There are: {', '.join(names)}."
            raise UnknownKeyword(f"There is no argument {keyword!r}. {advice}")


class UnknownKeyword(EntrowatchError, TypeError):
    """An unknown keyword argument. It is also a TypeError, as Python's own error is."""
