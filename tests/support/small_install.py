"""Runs `entrowatch` as if only the packages of requirements-recorder.txt were installed."""

import os
import sys
from importlib.metadata import packages_distributions
from pathlib import Path


def listed():
    lines = (Path(__file__).parents[2] / "requirements-recorder.txt").read_text(encoding="utf-8").splitlines()
    return {"entrowatch", *(line for line in lines if line[:1].isalpha() and ";" not in line)}


def absent_modules():
    names = listed()
    return [
        module
        for module, owners in packages_distributions().items()
        if not names & {owner.lower().replace("_", "-") for owner in owners}
        and module not in sys.stdlib_module_names
        and module != "entrowatch"
    ]


def program(folder):
    """The command of the real small install, which .ci/run makes, or else one that can't import the rest."""
    real = os.environ.get("ENTROWATCH_SMALL_INSTALL")
    if real:
        return Path(real) / "bin/entrowatch"
    script = folder / "entrowatch-small"
    blocking = f"sys.modules |= dict.fromkeys(set({absent_modules()}) - set(sys.modules))"
    script.write_text(f"#!{sys.executable}\nimport sys\n{blocking}\nfrom entrowatch.monitor.cli import main\nmain()\n")
    script.chmod(0o755)
    return script
