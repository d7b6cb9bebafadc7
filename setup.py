"""Builds the compiled core, with SUNDIALS linked in statically."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from importlib import metadata
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

SUNDIALS_WHEEL = "sundials4py==7.9.0"
SUNDIALS_LIBRARIES = ["cvodes", "idas", "nvecserial", "sunlinsoldense", "sunmatrixdense", "core"]
CORE = Path("fastcal/_ext")
ENGINE = "fastcal._ext.engine"


def sundials_root(scratch: Path) -> Path:
    """A folder with SUNDIALS's headers and static libraries: the user's, or the official wheel's."""
    if "SUNDIALS_ROOT" in os.environ:
        return Path(os.environ["SUNDIALS_ROOT"])
    try:
        return Path(str(metadata.distribution("sundials4py").locate_file("")))
    except metadata.PackageNotFoundError:
        # The wheel is tagged for Python 3.12 and later, but its C libraries do not depend on Python.
        fetch = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--only-binary=:all:"]
        fetch += ["--python-version=3.12", "--ignore-requires-python"]
        fetch += [f"--target={scratch / 'sundials'}", SUNDIALS_WHEEL]
        if subprocess.run(fetch, check=False).returncode:
            sys.exit(f"Could not fetch {SUNDIALS_WHEEL}. Set SUNDIALS_ROOT to a static build of SUNDIALS 7.")
        return scratch / "sundials"


def static_library(root: Path, name: str) -> str:
    for path in root.glob(f"lib*/libsundials_{name}.a"):
        return str(path)
    sys.exit(f"libsundials_{name}.a is not under {root}/lib or lib64. Check SUNDIALS_ROOT.")


class BuildCore(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or min(os.cpu_count() or 1, 4)

    def build_extensions(self) -> None:
        # Intel's compilers default to fast math, and -fno-fast-math undoes only part of it.
        version = subprocess.run([*self.compiler.compiler_so, "--version"], capture_output=True, check=False)
        if b"Intel" in version.stdout:
            for ext in self.extensions:
                ext.extra_compile_args.insert(0, "-fp-model=precise")
                ext.extra_link_args.append("-fp-model=precise")
        super().build_extensions()

    def build_extension(self, ext: Extension) -> None:
        if ext.name != ENGINE:
            super().build_extension(ext)
            return
        with tempfile.TemporaryDirectory() as scratch:
            root = sundials_root(Path(scratch))
            ext.include_dirs.append(str(root / "include"))
            ext.extra_objects += [static_library(root, name) for name in SUNDIALS_LIBRARIES]
            if self.has_openmp(Path(scratch)):
                ext.extra_compile_args.append("-fopenmp")
                ext.extra_link_args.append("-fopenmp")
            else:
                self.warn("this compiler has no OpenMP: fastcal will use one thread")
            super().build_extension(ext)
            # SUNDIALS's licence asks that its notice goes wherever its code does.
            for notice in ("LICENSE", "NOTICE"):
                target = Path(self.build_lib, CORE, f"SUNDIALS-{notice}")
                shutil.copyfile(root / "include" / "sundials" / notice, target)

    def has_openmp(self, scratch: Path) -> bool:
        probe = scratch / "openmp.c"
        probe.write_text("#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n")
        command = [*self.compiler.compiler_so, "-fopenmp", str(probe), "-o", str(scratch / "openmp")]
        return subprocess.run(command, capture_output=True, check=False).returncode == 0


def extension(source: Path) -> Extension:
    ext = Extension(
        f"fastcal._ext.{source.stem}",
        [str(source)],
        extra_compile_args=[
            "-O2",
            "-ftree-vectorize",
            "-g0",
            "-fno-fast-math",  # whatever CFLAGS say; it resets the next two
            "-fno-math-errno",
            "-fno-trapping-math",
            "-fvisibility=hidden",
        ],
        # Fast math would also link in code that makes the whole process flush small numbers to zero.
        extra_link_args=["-O2", "-fno-fast-math", "-fno-unsafe-math-optimizations"],
        libraries=["m"],
        depends=sorted(map(str, CORE.glob("*.h"))),
    )
    if ext.name == ENGINE:
        ext.sources += sorted(map(str, CORE.glob("solver/*.c")))
        ext.depends += sorted(map(str, CORE.glob("*/*.h")))
        ext.include_dirs += [str(CORE / "solver"), str(CORE / "kernel")]
        if sysconfig.get_platform().startswith("linux"):
            # Keeps our SUNDIALS apart from another package's copy in the same process.
            ext.extra_link_args += ["-Wl,--exclude-libs,ALL", "-Wl,--strip-debug"]
    return ext


setup(
    packages=[*find_packages(include=["fastcal", "fastcal.*"]), "fastcal.sbml_models"],
    package_dir={"fastcal.sbml_models": "sbml_models"},
    include_package_data=False,
    package_data={
        "fastcal": ["py.typed"],
        "fastcal._ext": ["*.pyi", "kernel/*"],
        "fastcal.sbml_models": ["*/*"],
    },
    ext_modules=cythonize(
        [extension(source) for source in sorted(CORE.glob("*.pyx"))],
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    cmdclass={"build_ext": BuildCore},
)
