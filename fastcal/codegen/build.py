"""Compiles a kernel's source once, and keeps the library in a cache that many processes can share."""

from __future__ import annotations

import contextlib
import ctypes
import fcntl
import functools
import gc
import hashlib
import itertools
import os
import platform
import re
import shlex
import shutil
import subprocess
import sysconfig
import tempfile
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal

from fastcal._version import VERSION
from fastcal.codegen.kernel import KernelSource
from fastcal.errors import BuildError

Variant = Literal["scalar", "lanes"]

_HEADERS = Path(__file__).resolve().parents[1] / "_ext" / "kernel"
_FLAGS = ["-O2", "-shared", "-fPIC", "-fvisibility=hidden", "-w"]
# The kernel is called from C alone. With its module set-up static, the compiler drops that unread.
_FLAGS += ["-DPyMODINIT_FUNC=static PyObject*", "-DNDEBUG"]
# Kernels rely on NaN, infinities and the order of sums. These flags come last, so that they also undo a
# wrapper's flags. -fno-fast-math resets the other two, so it leads.
_SAFE_MATH = ["-fno-fast-math", "-fno-math-errno", "-ffp-contract=fast"]
# Left out, since -fno-fast-math does not undo all that they do, such as linking code that flushes to zero.
_UNSAFE_MATH = re.compile(
    r"-ffast-math|-funsafe-math-optimizations|-fassociative-math|-freciprocal-math|-ffinite-math-only"
    r"|-fno-signed-zeros|-fno-honor-(nans|infinities)|-fapprox-func|-fsingle-precision-constant"
    r"|-f?fp-model=(fast|aggressive).*|-fdenormal-fp-math=.*|-fimf-.*|-mdaz-ftz|-ftz|-mpc(32|64)"
)
_translating = threading.Lock()  # Cython keeps global state


def cache_folder() -> Path:
    if chosen := os.environ.get("FASTCAL_CACHE_DIR"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "fastcal").absolute()


def load_kernel(source: KernelSource, variants: Sequence[Variant]) -> list[int]:
    """The address of each variant's table of functions (`Kernel` in kernel/abi.h)."""
    command = _compile_command()
    compiler = os.stat(command[0])
    identity = [source.cython, source.tables, *command, f"{compiler.st_size}", f"{int(compiler.st_mtime)}"]
    key = hashlib.sha256("\0".join([*identity, _platform_identity()]).encode()).hexdigest()[:32]
    folder = cache_folder()
    libraries = {variant: folder / f"{key}-{variant}.so" for variant in variants}
    try:
        with contextlib.suppress(OSError):
            return [_open(library) for library in libraries.values()]
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        with _locked(folder / f"{key}.lock"):
            # Another process may have built them while this one waited.
            missing = {variant: path for variant, path in libraries.items() if not _opens(path)}
            if missing:
                _build(source, command, missing)
        return [_open(library) for library in libraries.values()]
    except OSError as error:
        raise BuildError(
            f"Cannot keep the compiled model in {folder}: {error}. Set FASTCAL_CACHE_DIR to a folder "
            "that has room, and that you can write to and run programs from."
        ) from error


def _open(library: Path) -> int:
    # Mapping a library that was cut short kills the process, so its checksum is read first.
    content = library.read_bytes()
    if hashlib.sha256(content).hexdigest().encode() != library.with_suffix(".sha256").read_bytes():
        raise OSError(f"{library} is damaged")
    return ctypes.addressof(ctypes.c_char.in_dll(_load(library), "fastcal_kernel"))


def _load(library: Path) -> ctypes.CDLL:
    """Undoes the code that some compilers link in, which makes the process flush small numbers to zero."""
    process = ctypes.CDLL(None)
    environment = ctypes.create_string_buffer(256)  # a fenv_t has at most 32 bytes on known systems
    process.fegetenv(environment)
    try:
        return ctypes.CDLL(str(library))
    finally:
        process.fesetenv(environment)


def _opens(library: Path) -> bool:
    with contextlib.suppress(OSError):
        return bool(_open(library))
    return False


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    with path.open("a") as file:
        # Where the file system has no locks, each process builds its own copy, which is only slower.
        with contextlib.suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
        yield


def _compile_command() -> list[str]:
    chosen = shlex.split(os.environ.get("CC", ""))
    for name in chosen[:1] or ["cc", "gcc", "clang"]:
        if compiler := shutil.which(name):
            native = "-march=native" if platform.machine() in ("x86_64", "AMD64") else "-mcpu=native"
            flags = [*chosen[1:], *_FLAGS, *shlex.split(os.environ.get("FASTCAL_CFLAGS", native))]
            return [compiler, *_without_fast_math(flags), *_SAFE_MATH]
    problem = f"CC names {chosen[0]!r}, which was not found" if chosen else "none was found on PATH"
    raise BuildError(
        f"fastcal needs a C compiler to build the model, and {problem}. Install gcc or clang, "
        "or set CC to the compiler's path."
    )


def _without_fast_math(flags: Sequence[str]) -> list[str]:
    return [
        "-O3" if flag in ("-Ofast", "-fast") else flag for flag in flags if not _UNSAFE_MATH.fullmatch(flag)
    ]


@functools.cache
def _platform_identity() -> str:
    """All else that a library depends on: our headers, and the processor that it was built for."""
    features = platform.machine()
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as description:
        features += next((line for line in description if line.startswith(("flags", "Features"))), "")
    headers = "".join(path.read_text() for path in sorted(_HEADERS.glob("*.[ch]")))
    return "\0".join([VERSION, features, *platform.libc_ver(), headers])


def _build(source: KernelSource, command: list[str], libraries: dict[Variant, Path]) -> None:
    python_headers = Path(sysconfig.get_paths()["include"])
    if not (python_headers / "Python.h").exists():
        raise BuildError(
            f"Building the model needs Python's C headers, which are not in {python_headers}. "
            "Install them (the package python3-dev or python3-devel)."
        )
    with tempfile.TemporaryDirectory(dir=cache_folder(), prefix="build-") as scratch:
        folder = Path(scratch)
        (folder / "model.pyx").write_text(source.cython)
        (folder / "tables.h").write_text(source.tables)
        _translate(folder / "model.pyx")
        command = [*command, *_intel_flags(command), "-I.", f"-I{python_headers}", f"-I{_HEADERS}"]
        command.append(str(_HEADERS / "probe.c"))
        with contextlib.ExitStack() as running:
            compilers = {
                variant: running.enter_context(
                    subprocess.Popen(
                        [*command, f"-DKERNEL_LANES={int(variant == 'lanes')}", "-lm", "-o", variant],
                        cwd=folder,
                        stdin=subprocess.DEVNULL,
                        stdout=subprocess.PIPE,
                        stderr=subprocess.STDOUT,
                    )
                )
                for variant in libraries
            }
            for variant, compiler in compilers.items():
                output = compiler.communicate()[0].decode(errors="replace")
                if compiler.returncode or not (folder / variant).exists():
                    raise BuildError(
                        f"The C compiler {command[0]} failed on the model. Set CC to a working gcc or clang, "
                        f"and check FASTCAL_CFLAGS if you set it. It said:\n{output[:1500]}".rstrip()
                    )
                if fault := source.probe.fault_in(_load(folder / variant)):
                    raise BuildError(
                        f"The C compiler {command[0]} built the model wrongly: {fault}. Set CC to a "
                        "plain gcc or clang, and check FASTCAL_CFLAGS if you set it."
                    )
                _publish(folder / variant, libraries[variant])


def _intel_flags(command: list[str]) -> list[str]:
    """Intel's compilers default to fast math, and -fno-fast-math undoes only part of it."""
    program = [*itertools.takewhile(lambda word: not word.startswith("-"), command)]  # as `ccache icx`
    said = subprocess.run([*program, "--version"], stdin=subprocess.DEVNULL, capture_output=True, check=False)
    return ["-fp-model=precise"] if b"Intel" in said.stdout else []


def _publish(built: Path, library: Path) -> None:
    checksum = built.with_suffix(".sha256")
    checksum.write_text(hashlib.sha256(built.read_bytes()).hexdigest())
    checksum.replace(library.with_suffix(".sha256"))
    built.replace(library)


@contextlib.contextmanager
def _without_collections() -> Iterator[None]:
    """Cython's tree only grows, and searching it for garbage would take a quarter of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _translate(path: Path) -> None:
    from Cython.Compiler import Main, Options

    directives = {"language_level": 3, "emit_code_comments": False, "boundscheck": False, "wraparound": False}
    options = Options.CompilationOptions(Options.default_options, compiler_directives=directives)
    with _translating, _without_collections():
        result = Main.compile_single(str(path), options, "model")
    if result.num_errors:
        raise BuildError("Cython could not translate the generated model. Please report this as a bug.")
