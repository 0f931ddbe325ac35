"""Imports the function that `--extra` names. The name comes only from the command line or a config file."""

import importlib
import importlib.util
import inspect
import multiprocessing
import os
import signal
import sys
import threading
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from multiprocessing.process import BaseProcess
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import EntrowatchError


def located(text: str, folder: Path) -> str:
    """Return MODULE:FUNCTION, with the module as an absolute path if it is a file relative to `folder`."""
    module, _, function = text.strip().rpartition(":")
    if not module or not function.isidentifier():
        raise EntrowatchError(f"--extra must name a module or a file, and its function, as mine.py:lz does: {text!r}.")
    path = folder / Path(module if module.endswith(".py") else f"{module}.py").expanduser()
    return f"{path.absolute() if module.endswith('.py') or path.is_file() else module}:{function}"


def import_functions(texts: Iterable[str]) -> list[tuple[str, "ImportedFunction"]]:
    """Import each MODULE:FUNCTION, and name it after the function."""
    functions = [ImportedFunction(text) for text in dict.fromkeys(located(text, Path.cwd()) for text in texts)]
    for function in functions:
        function.load()
    return [(function.name, function) for function in functions]


class ImportedFunction:
    """A function that is pickled by its name, so that another process can import it too."""

    def __init__(self, text: str) -> None:
        self._text = text
        self.module, _, self.name = text.rpartition(":")
        self._function: Callable[..., Any] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return ImportedFunction, (self._text,)

    def __call__(self, x: Any, fs: float) -> Any:
        return self.load()(x, fs)

    @property
    def file(self) -> Path:
        return Path(getattr(_module(self.module), "__file__", None) or self.module)

    def load(self) -> Callable[..., Any]:
        if self._function is None:
            try:
                function = getattr(_module(self.module), self.name, None)
            except (Exception, SystemExit) as error:
                raise EntrowatchError(f"--extra can't import {self.module}: {type(error).__name__}: {error}") from None
            if not callable(function):
                raise EntrowatchError(f"--extra: {self.module} has no function {self.name!r}.")
            self._check_arguments(function)
            self._function = function
        return self._function

    def _check_arguments(self, function: Callable[..., Any]) -> None:
        try:
            with suppress(ValueError):  # A compiled function may have no signature.
                inspect.signature(function).bind("x", "fs")
        except TypeError:
            raise EntrowatchError(f"--extra: {self.name} must take two arguments, the samples and the rate.") from None


def _module(name: str) -> ModuleType:
    if not name.endswith(".py"):
        return importlib.import_module(name)
    alias = f"_entrowatch_extra_{zlib.crc32(os.fsencode(name)):08x}"  # Its own name may be that of a library.
    if alias not in sys.modules:
        spec = importlib.util.spec_from_file_location(alias, name)
        assert spec and spec.loader
        sys.path.append(str(Path(name).parent))  # For the files beside it.
        sys.modules[alias] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(sys.modules[alias])
        except BaseException:
            del sys.modules[alias]
            raise
    return sys.modules[alias]


class FunctionProcess:
    """Calls a function in a process of its own. If that process dies, every later call fails."""

    def __init__(self, function: ImportedFunction) -> None:
        self._function = function
        self._process: BaseProcess | None = None
        self._link: Any = None

    def __call__(self, x: Any, fs: float) -> Any:
        try:
            if self._process is None:
                self._start()
            self._link.send((x, fs))
            result, error = self._link.recv()
        except (EOFError, OSError):
            raise RuntimeError("its process died") from None
        if error:
            name, text = error
            raise type(name, (Exception,), {})(text)  # The error's own class may exist only in that process.
        return result

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._link, theirs = context.Pipe()
        with theirs:
            process = context.Process(target=_serve, args=(self._function, theirs), daemon=True)
            process.start()
        self._process = process

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._process.join()
            self._link.close()


def _serve(function: ImportedFunction, link: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then ends this process.
    threading.Thread(target=_follow_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            x, fs = link.recv()
            try:
                link.send((function(x, fs), None))
            except (Exception, SystemExit) as error:
                link.send((None, (type(error).__name__, str(error))))


def _follow_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent:
        parent.join()
        os._exit(1)
