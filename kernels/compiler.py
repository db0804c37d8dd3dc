"""Compile C for this processor at first use, and keep the result in a cache folder."""

import ctypes
import hashlib
import logging
import math
import os
import platform
import shlex
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

from mpi4py import MPI
import numpy as np

from cryofem.base import InputError, together

_log = logging.getLogger("cryofem")
_CACHE_LINE, _CHECKSUM = 64, 32  # bytes
_FOLDER = Path(__file__).parent
_NATIVE = "-march=native" if platform.machine() in ("x86_64", "AMD64") else "-mcpu=native"
_FLAGS = ["-O2", "-ftree-vectorize", _NATIVE, "-ffp-contract=fast", "-fno-math-errno"]


def _processor() -> str:
    flags = ""
    if (description := Path("/proc/cpuinfo")).exists():
        with description.open() as lines:
            flags = next((x for x in lines if x.startswith(("flags", "Features"))), "")
    return platform.machine() + flags


# How many cells a kernel works on at once. It may differ between ranks, and between restarts.
LANES = 8 if "avx512f" in _processor().split() else 4


class Library:
    """A loaded library. Its functions take arrays as pointers, ints as long, floats as double."""

    def __init__(self, path: Path) -> None:
        self._handle = ctypes.CDLL(str(path))

    def __call__(self, function: str, *arguments: np.ndarray | float | None) -> int:
        return self.bind(function, *arguments)()

    def bind(self, function: str, *arguments: np.ndarray | float | None) -> Callable[[], int]:
        """For repeated calls. The caller keeps the arrays alive."""
        return partial(getattr(self._handle, function), *map(_to_c, arguments))


def _to_c(argument: np.ndarray | float | None) -> Any:
    if isinstance(argument, np.ndarray):
        if not (flags := argument.flags).c_contiguous:
            raise ValueError("a kernel was given an array that is not contiguous")
        if flags.writeable and argument.size:  # which is several times quicker
            return ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(argument)))
        return ctypes.c_void_p(argument.ctypes.data)
    if argument is None:
        return None
    return ctypes.c_double(argument) if isinstance(argument, float) else ctypes.c_long(argument)


def load(comm: MPI.Comm, key: str, write_source: Callable[[], str]) -> Library:
    """The library that `key` identifies. `write_source` is called only if it is not cached."""
    name = hashlib.sha256((_build_identity() + key).encode()).hexdigest()[:32]

    def build() -> Path:
        path = _cache_folder() / f"{name}.so"
        if not _is_whole(path):
            _compile(write_source(), path)
        return path

    together(comm, lambda: build() if comm.rank == 0 else None)
    return together(comm, lambda: Library(build()))


def load_template(comm: MPI.Comm, file: str, **sizes: int) -> Library:
    """One of this package's C files, compiled with `sizes` as constants."""
    source = defines(sizes) + f'#include "{file}"\n'
    return load(comm, source, lambda: source)


def defines(sizes: Mapping[str, int]) -> str:
    return "".join(f"#define {name} {value}\n" for name, value in sizes.items())


def c_table(name: str, values: np.ndarray) -> str:
    """A constant array, with round-off around 0 and 1 removed so that the compiler can fold it."""
    is_whole = np.abs(values - np.round(values)) < 1e-14
    entries = str(np.where(is_whole, np.round(values) + 0.0, values).tolist())
    shape = "".join(f"[{size}]" for size in values.shape)
    return f"static const double {name}{shape} = {entries.replace('[', '{').replace(']', '}')};\n"


def aligned_zeros(*shape: int) -> np.ndarray:
    """They start on a cache line, so that no vector lies across two."""
    size, spare = math.prod(shape), _CACHE_LINE // 8
    values = np.zeros(size + spare)
    return values[-values.ctypes.data % _CACHE_LINE // 8 :][:size].reshape(shape)


def pointers(arrays: Iterable[np.ndarray]) -> np.ndarray:
    """A C struct of pointers. The caller keeps the arrays alive."""
    return np.array([_to_c(array).value for array in arrays], dtype=np.uintp)


def _compiler() -> list[str]:
    return shlex.split(os.environ.get("CC") or "cc")


def _compile(source: str, path: Path) -> None:
    _announce()
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        code, library = Path(scratch, "kernel.c"), Path(scratch, "kernel.so")
        code.write_text(source)
        files = [f"-I{_FOLDER}", str(code), "-o", str(library), "-lm"]
        command = [*_compiler(), *_FLAGS, f"-DLANES={LANES}", "-shared", "-fPIC", *files]
        try:
            result = subprocess.run(command, capture_output=True, text=True, check=False)
        except OSError as error:
            raise InputError(
                f"cannot run the C compiler '{command[0]}' ({error.strerror}): "
                "install one, or name it in the environment variable CC"
            ) from None
        if result.returncode != 0:
            raise RuntimeError(f"{command[0]} could not compile a kernel:\n{result.stderr[-2000:]}")
        content = library.read_bytes()
        library.write_bytes(content + hashlib.sha256(content).digest())
        library.replace(path)


def _is_whole(path: Path) -> bool:
    """A library ends in its own checksum, since loading a damaged one kills the process."""
    try:
        content = path.read_bytes()
    except OSError:
        return False
    return hashlib.sha256(content[:-_CHECKSUM]).digest() == content[-_CHECKSUM:]


@cache
def _announce() -> None:
    _log.info("  compiling kernels (once; they are kept in %s)", _cache_folder())


@cache
def _cache_folder() -> Path:
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cryofem"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"cannot write compiled kernels to {folder} ({error.strerror}): "
            "set XDG_CACHE_HOME to a folder that you can write to"
        ) from None
    return folder


@cache
def _build_identity() -> str:
    """What, beside its key, decides a library: this package's source, the compiler, the CPU."""
    sources = sorted(p for p in _FOLDER.rglob("*") if p.suffix in (".py", ".c", ".h"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    return f"{digest} {_processor()} {LANES} {_compiler()}"
