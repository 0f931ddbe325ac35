"""Loads BrainFlow, or says why that can't be done."""

import platform
import warnings
from typing import Any

from ..stream.errors import EntrowatchError


def load_brainflow() -> Any:
    try:
        with warnings.catch_warnings():
            # BrainFlow finds its libraries through pkg_resources, which warns of its own end.
            warnings.simplefilter("ignore")
            import brainflow

            brainflow.BoardShim.disable_board_logger()
    except OSError as error:
        if platform.system() == "Linux" and platform.machine() != "x86_64":
            cause = (
                f"its package has no libraries for {platform.machine()}. Build it from its source, with "
                "`python tools/build.py --ble` and then `pip install ./python_package`"
            )
        else:
            cause = f"a library that it needs is missing or unfit: {error}"
        raise EntrowatchError(f"BrainFlow is installed, but {cause}.") from error
    except ImportError as error:
        raise EntrowatchError(
            f"Headsets need BrainFlow, which could not be loaded ({error}). "
            "Install the extra entrowatch[headsets]: in a checkout, pip install '.[headsets]'"
        ) from error
    return brainflow
