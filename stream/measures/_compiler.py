"""Compiles kernels with numba, in far less time than it takes by itself, and keeps them on disk.

numba makes finished machine code of every function, and then again inside each caller. Here a function that a kernel
calls is only translated, once for each set of argument types. Machine code is made of what Python calls.
All use of numba's internals is in this file, `kernels.py` and `vectors.py`.
"""

import functools
import hashlib
import os
import pickle
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar

import numba
from numba.core import (
    caching,
    codegen,
    compiler,
    compiler_machinery,
    ir,
    registry,
    serialize,
    typed_passes,
    types,
    untyped_passes,
)
from numba.core.runtime.nrt import rtsys
from numba.core.typing.templates import make_concrete_template
from platformdirs import user_cache_path

_WITHOUT_KERNELS = ("table.py", "own.py", "imported.py", "sliding.py")  # No kernel takes anything from these.


def _digest_of_sources() -> str:
    """Return what changes with any kernel. numba looks only at a kernel's own file, but kernels call each other."""
    stream = Path(__file__).parents[1]
    files = [*stream.glob("measures/*.py"), *stream.glob("cleaning/*.py"), stream / "causes.py", stream / "readings.py"]
    files = [file for file in files if file.name not in _WITHOUT_KERNELS]
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(files) if file.is_file())).hexdigest()


_VERSIONS = (_digest_of_sources(), numba.__version__, sys.version)


@functools.cache
def cache_folder() -> Path | None:
    """Return the first place where kernels can be kept, or None, as in a read-only install with no home folder."""
    named = os.environ.get("NUMBA_CACHE_DIR")
    for folder in filter(None, (named, Path(__file__).with_name("__pycache__"), user_cache_path("entrowatch", False))):
        with suppress(OSError):
            Path(folder).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return Path(folder)
    return None


class _Cache(caching.NullCache):
    """Keeps a file for each compiled form, named by all that it depends on. So processes can share a folder."""

    def __init__(self, function: Any) -> None:
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    def _file(self, signature: Any, context: Any) -> Path | None:
        key = repr((_VERSIONS, signature, context.codegen().magic_tuple()))
        folder = cache_folder()
        return folder and folder / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Load with only numba's runtime. Its own cache first loads the whole compiler, for most of a second."""
        rtsys.initialize(target_context)
        file = self._file(sig, target_context)
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            return file and compiler.CompileResult._rebuild(target_context, *pickle.loads(file.read_bytes()))

    def save_overload(self, sig: Any, cres: Any) -> None:
        file = self._file(sig, cres.target_context)
        if file:
            partial = file.with_suffix(f".{os.getpid()}")
            with suppress(OSError):
                partial.write_bytes(serialize.dumps(cres._reduce()))
                partial.replace(file)


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, ll_module: Any) -> None:
        """Simplify the functions that a module defines. numba also sets up its passes for each declaration."""
        ll_module.data_layout = self._codegen._data_layout
        for function in ll_module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _UnfinishedLibrary(_Library):
    """The code of a called function. It is optimised as part of its callers, and never runs by itself."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=True)
class _SkipReferenceCounts(compiler_machinery.AnalysisPass):
    """Count no references in a function that neither gets an array from a call nor returns one: it only borrows."""

    _name = "entrowatch_skip_reference_counts"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> Any:
        calls = [one for one in state.calltypes if isinstance(one, ir.Expr) and one.op == "call"]
        results = [state.return_type, *(state.calltypes[call].return_type for call in calls)]
        if not any(map(_holds_an_array, results)):
            state.targetctx = state.targetctx.subtarget(enable_nrt=False)
        return False


def _holds_an_array(kind: Any) -> bool:
    return isinstance(kind, types.Array) or any(map(_holds_an_array, getattr(kind, "types", ())))


# They handle closures, `with` blocks and arithmetic on whole arrays, none of which a kernel has.
_NEEDLESS_PASSES = (untyped_passes.InlineClosureLikes, untyped_passes.WithLifting, typed_passes.NopythonRewrites)


class _Pipeline(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        state = self.state
        library = _UnfinishedLibrary if state.flags.no_compile else _Library
        state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        (passes,) = super().define_pipelines()
        passes.passes = [one for one in passes.passes if one[0] not in _NEEDLESS_PASSES]
        passes.add_pass_after(_SkipReferenceCounts, typed_passes.NopythonTypeInference)
        passes.finalize()
        return [passes]


class Kernel(registry.CPUDispatcher):
    """A function that is compiled on first use, and runs without the GIL."""

    every: ClassVar[list["Kernel"]] = []
    _compiler: Any

    def __init__(self, function: Any, *, inline: bool = False, any_order: bool = False) -> None:
        options = {
            "nopython": True,
            "nogil": True,
            "error_model": "numpy",
            "no_cfunc_wrapper": True,
            "fastmath": {"reassoc"} if any_order else False,
            "forceinline": False,
            "_nrt": True,
        }
        super().__init__(function, targetoptions=options, pipeline_class=_Pipeline)
        self.every.append(self)
        self._inline = inline
        self._translated: dict[tuple[Any, ...], Any] = {}
        self._cache = _Cache(function)

    @property
    def is_used(self) -> bool:
        """Whether this process has loaded, compiled or translated it."""
        return bool(self.overloads or self._translated)

    def get_call_template(self, args: Any, kws: Any) -> tuple[Any, Any, Any, Any]:
        """Type a call from another kernel. A constant counts as any integer, or each would need its own code."""
        python_signature, args = self._compiler.fold_argument_types(args, kws)
        args = tuple(map(types.unliteral, args))
        if args not in self._translated:
            self._translate(args)
        name = self.py_func.__name__
        return make_concrete_template(name, name, [self._translated[args]]), python_signature, args, {}

    def _translate(self, args: tuple[Any, ...]) -> None:
        flags: Any = compiler.Flags()
        self.targetdescr.options.parse_as_flags(flags, self.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = True
        flags.forceinline = self._inline
        result = compiler.compile_extra(
            self.typingctx, self.targetctx, self.py_func, args, None, flags, {}, pipeline_class=_Pipeline
        )
        self.targetctx.insert_user_function(self.get_overload(args), result.fndesc, [result.library])
        self._translated[args] = result.signature

    def get_overload(self, sig: Any) -> Any:
        """Return the key under which a caller finds the translated code."""
        return self, tuple(sig)
