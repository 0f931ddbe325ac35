"""Writes python.md from the code: python docs/reference.py"""

import inspect
from collections.abc import Callable
from pathlib import Path

import entrowatch
from entrowatch.devices.files import open_file
from entrowatch.stream import measures
from entrowatch.stream.measures.table import MEASURES as DECLARED
from entrowatch.stream.setting_fields import options_of

PAGE = Path(__file__).with_name("python.md")
OPENING = """# Python

[Analysing files](analysing.md#from-python) is the guide. For a function's parameters and result, use Python's `help()`.
Bad input raises `entrowatch.EntrowatchError`, a `ValueError`. `docs/reference.py` writes this page.

A name keeps working from release to release if a release's manual documents it, or an `__all__` lists it. So do its
arguments, and a class's members that don't start with an underscore. All else may change.
"""
READINGS = """A `Reading` has `seconds`, the end of its window; `channels`, each lead's values by its name; and
`mse` and `spectrum`, averaged over the leads. A lead has `quality`, `reason` and the measures below.
An undefined value is NaN, and one that was not computed is None.
"""
SETTINGS = """`analyze`, `live`, `Analyzer` and `entrowatch.Settings` take the flags under Analysis in
`entrowatch watch -h` as keywords, with None for a number that is `off`. A keyword is its flag's name with
underscores, except for:
"""
MEASURES = """These are in `entrowatch.stream.measures`, and [Methods](methods.md#measures) defines them.
`x` is one lead as a NumPy array, in which NaN marks an unusable sample.
`emd`, `eemd` and the spectra over time need an unbroken one.
"""


def call(function: Callable) -> str:
    signature = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    return f"{function.__name__}{signature.replace(parameters=parameters, return_annotation=signature.empty)}"


def described(function: Callable, owner: str) -> str:
    """Return a function's call, and the first paragraph of its docstring."""
    summary = inspect.cleandoc(function.__doc__ or "").partition("\n\n")[0]
    return f"`{owner}.{call(function)}`\n\n{' '.join(summary.split())}\n"


def renamed_settings() -> str:
    names = [(option.flag, item.name) for item, option in options_of(entrowatch.Settings)]
    return ", ".join(f"`{name}` (`--{flag}`)" for flag, name in names if name != flag.replace("-", "_")) + ".\n"


def declared() -> str:
    """Return a table of the measures."""
    lines = ["| Field | On screen | In `measures` | Meaning |", "|---|---|---|---|"]
    for name, measure in DECLARED.items():
        switch = f"`{measure.computed_with}`" if measure.computed_with else "Always"
        unit = f", in {measure.unit}" if measure.unit else ""
        lines.append(f"| `{name}` | {measure.label}{unit} | {switch} | {measure.meaning} |")
    return "\n".join(lines) + "\n"


def page() -> str:
    analyzer = entrowatch.Analyzer
    offline = (entrowatch.analyze, entrowatch.find_changes, entrowatch.study, entrowatch.methods)
    functions = [getattr(measures, name) for name in measures.__all__ if name.islower()]
    parts = [
        OPENING,
        "## Whole recordings\n",
        *(described(function, "entrowatch") for function in offline),
        described(open_file, "entrowatch.devices.files"),
        "`entrowatch.Hints` holds what a file may not state. Its fields are the flags of the same names.\n",
        "## Samples as they come\n",
        *(described(function, "entrowatch") for function in (entrowatch.live, entrowatch.subscribe, analyzer)),
        *(described(method, "Analyzer") for method in (analyzer.push, analyzer.gap, analyzer.finish)),
        "## A reading\n",
        READINGS,
        declared(),
        "## Settings\n",
        SETTINGS + renamed_settings(),
        "## Measures\n",
        MEASURES,
        "".join(f"- `{call(function)}`\n" for function in functions),
    ]
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
