"""Say what to install when a feature needs a package that is missing."""

from collections.abc import Iterator
from contextlib import contextmanager

from ...stream.errors import EntrowatchError


@contextmanager
def requiring_package(what: str, extra: str = "") -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        package = (error.name or "").partition(".")[0]
        target = f"'.[{extra}]'" if extra else "."
        raise EntrowatchError(f"{what} can't do without {package}. In a checkout, run: pip install {target}") from None
