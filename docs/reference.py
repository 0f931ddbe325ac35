"""Writes python.md from the code: python docs/reference.py"""

import inspect
import re
from collections.abc import Callable
from pathlib import Path

import entrowatch
from entrowatch.devices.files import open_file
from entrowatch.stream import measures
from entrowatch.stream.measures.table import MEASURES as DECLARED
from entrowatch.stream.setting_fields import options_of

PAGE = Path(__file__).with_name("python.md")
OPENING = """# Python

[Analysing files](analysing.md#from-python) is the guide. `help()` describes each function, with an example.
Bad input raises `entrowatch.EntrowatchError`, a `ValueError`. `docs/reference.py` writes this page.

What is public keeps working from release to release: each name that this manual documents or that an `__all__` lists,
with its arguments, and the fields, properties and methods of such a class that don't start with an underscore. All else
is private and may change, whatever its name.
"""
READINGS = """A `Reading` has `seconds`, the end of its window; `channels`, each lead's values by its name; and
`mse` and `spectrum`, averaged over the leads. A lead has `quality`, `reason`, any
[measure of your own](measures.md#your-own) and those below, as in [the schema](mqtt.schema.json). An undefined value
is NaN, and one not computed is None.
"""
MEASURES = """In `entrowatch.stream.measures`. Each takes one lead as a NumPy array, in which NaN marks an unusable
sample; `emd`, `eemd` and the spectra over time need an unbroken one. An undefined value is NaN.
[Methods](methods.md#measures) defines them.
"""


def call(function: Callable) -> str:
    signature = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    return f"{function.__name__}{signature.replace(parameters=parameters, return_annotation=signature.empty)}"


def summary(function: Callable) -> str:
    return " ".join(inspect.cleandoc(function.__doc__ or "").partition("\n\n")[0].split())


def table(headings: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    lines = [headings, ("---",) * len(headings), *rows]
    return "".join(f"| {' | '.join(cell.replace('|', '/') for cell in line)} |\n" for line in lines)


def in_full(function: Callable, module: str) -> str:
    """Its call, its summary, and a row for each parameter and for the result."""
    doc = inspect.cleandoc(function.__doc__ or "")
    rows = []
    for section, label in (("Parameters", ""), ("Returns", "Returns "), ("Raises", "Raises ")):
        body = doc.partition(f"{section}\n")[2].partition("\n\n")[0] + "\n"
        for heading, text in re.findall(r"^(\S.*)\n((?:    .*\n)+)", body, re.MULTILINE):
            name, _, kind = heading.partition(" : ")
            rows.append((f"{label}`{name}`", kind.removesuffix(", optional"), " ".join(text.split())))
    return f"`{module}.{call(function)}`\n\n{summary(function)}\n\n{table(('Name', 'Type', 'Meaning'), rows)}"


def in_brief(functions: list[Callable]) -> str:
    return table(("Call", "What it does"), [(f"`{call(function)}`", summary(function)) for function in functions])


def settings(group: type) -> str:
    rows = []
    for item, option in options_of(group):
        choices = f" Of: {', '.join(option.choices)}." if option.choices else ""
        off = " None switches it off." if option.off and item.default is not None else ""
        default = "All" if item.default == option.choices else f"`{item.default!r}`"
        rows.append((f"`{item.name}`", f"`--{option.flag}`", default, option.help + choices + off))
    return table(("Keyword", "Flag", "Default", "Meaning"), rows)


def declared() -> str:
    rows = [
        (f"`{name}`", row.label, row.unit, f"`{row.computed_with}`" if row.computed_with else "Always", row.meaning)
        for name, row in DECLARED.items()
    ]
    return table(("Name", "On screen", "Unit", "In `measures`", "Meaning"), rows)


def page() -> str:
    analyzer = entrowatch.Analyzer
    functions = [getattr(measures, name) for name in measures.__all__ if name.islower()]
    parts = [
        OPENING,
        "## A whole recording\n",
        in_full(entrowatch.analyze, "entrowatch"),
        "## Lasting change\n",
        in_full(entrowatch.find_changes, "entrowatch"),
        "## A study\n",
        in_full(entrowatch.study, "entrowatch"),
        in_full(entrowatch.methods, "entrowatch"),
        "## Samples as they come\n",
        in_full(analyzer, "entrowatch"),
        in_brief([analyzer.push, analyzer.gap, analyzer.finish]),
        "## Live\n",
        in_full(entrowatch.live, "entrowatch"),
        in_full(entrowatch.subscribe, "entrowatch"),
        "## A reading\n",
        READINGS,
        declared(),
        "## Settings\n",
        "`analyze`, `live`, `Analyzer` and `entrowatch.Settings` take these.\n",
        settings(entrowatch.Settings),
        "## Measures\n",
        MEASURES,
        in_brief(functions),
        "## Reading a file\n",
        in_full(open_file, "entrowatch.devices.files"),
        "`entrowatch.Hints` holds what a file may not say of itself.\n",
        settings(entrowatch.Hints),
    ]
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
