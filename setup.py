"""Builds the C core, and bundles the OpenBLAS that gives it LAPACKE.

With NSFD_SYSTEM_LAPACKE=1 it links the system's liblapacke instead.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import distribution
from pathlib import Path

import numpy
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import PlatformError

USE_SYSTEM_LAPACKE = os.environ.get("NSFD_SYSTEM_LAPACKE", "0") not in ("", "0")
HAS_STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")

# Contraction is off so that only the opcodes decide where a product is fused: that is what makes
# a member's result independent of the block's width. The other two flags change no value.
FLAGS = [
    "-std=c11",
    "-O3",
    "-ffp-contract=off",
    "-fno-math-errno",
    "-fno-trapping-math",
    "-fvisibility=hidden",
]
# Python's own flags ask for debugging information, which is slow to make for the interpreter.
if not any(flag.startswith("-g") for flag in os.environ.get("CFLAGS", "").split()):
    FLAGS.append("-g0")

# GCC spills AVX registers with aligned moves, but cannot align the stack for them on Windows (its
# bug 54412). Python's headers detect 64 bits only under Microsoft's compiler.
MINGW_FLAGS = ["-Wa,-muse-unaligned-vector-move", "-DMS_WIN64="]
# These come from Python's C runtime. MinGW's own are less accurate, and its getenv may not see a
# change to os.environ.
UCRT_FUNCTIONS = "cos exp expm1 getenv log log1p pow sin tanh tgamma"


def openblas_folder() -> Path:
    return Path(str(distribution("scipy-openblas32").locate_file("scipy_openblas32")))


def bundle_openblas(destination: Path) -> None:
    """Copy the libraries and their licences: pip deletes the environment that they are in."""
    destination.mkdir(parents=True)
    for file in distribution("scipy-openblas32").files or []:
        if file.name.startswith("LICENSE") or {".so", ".dylib", ".dll"} & set(file.suffixes):
            shutil.copy(str(file.locate()), destination)


def make_ucrt_imports(gcc: str, folder: Path) -> str:
    """An import library for UCRT_FUNCTIONS."""
    folder.mkdir(parents=True, exist_ok=True)
    definition, library = folder / "ucrt.def", folder / "ucrt.a"
    definition.write_text("\n".join(["LIBRARY ucrtbase.dll", "EXPORTS", *UCRT_FUNCTIONS.split()]))
    dlltool = subprocess.check_output([*gcc.split(), "-print-prog-name=dlltool"], text=True).strip()
    subprocess.run([dlltool, "--input-def", definition, "--output-lib", library], check=True)
    return str(library)


def make_parallel(compiler) -> None:
    """setuptools builds extensions side by side, but the files of each one in turn."""
    compile_in_turn = compiler.compile

    def compile_side_by_side(sources: list[str], **options) -> list[str]:
        # The interpreter is a third of the work, so it starts first.
        sources = sorted(sources, key=lambda source: Path(source).name != "executor.c")
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            objects = pool.map(lambda source: compile_in_turn([source], **options), sources)
            return [name for names in objects for name in names]

    compiler.compile = compile_side_by_side


class BuildCore(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        if sys.platform == "win32" and not self.compiler:
            if not shutil.which(os.environ.get("CC", "gcc").split()[0]):
                raise PlatformError(
                    "nsfd needs the GCC of MinGW-w64 on the path. Microsoft's compiler lacks the "
                    "extensions of C that the core uses."
                )
            self.compiler = "mingw32"

    def run(self) -> None:
        package = Path(self.get_ext_fullpath("nsfd._core")).parent
        # Python would prefer a core that was once built for its own version.
        for stale in package.glob("_core.cp*"):
            stale.unlink()
        super().run()
        shutil.rmtree(package / "_libs", ignore_errors=True)
        if not USE_SYSTEM_LAPACKE:
            bundle_openblas(package / "_libs")

    def is_for_windows(self) -> bool:
        return self.compiler.compiler_type == "mingw32"

    def get_libraries(self, ext: Extension) -> list[str]:
        # For MinGW setuptools would link python311.dll, which only that version has.
        if self.is_for_windows() and HAS_STABLE_ABI:
            return [*ext.libraries, "python3"]
        return super().get_libraries(ext)

    def build_extension(self, ext: Extension) -> None:
        ext.extra_compile_args += ["-isystem", numpy.get_include()]
        if self.is_for_windows():
            ext.extra_compile_args += MINGW_FLAGS
            ext.extra_link_args.append("-static")  # MinGW's own libraries
            ext.extra_objects.append(make_ucrt_imports(self.compiler.cc, Path(self.build_temp)))
        else:
            ext.libraries += ["m", "pthread"]
        if USE_SYSTEM_LAPACKE:
            ext.define_macros.append(("NSFD_SYSTEM_LAPACKE", "1"))
            ext.libraries.append("lapacke")
        else:
            ext.extra_compile_args += ["-isystem", str(openblas_folder() / "include")]
            ext.library_dirs.append(str(openblas_folder() / "lib"))
            ext.libraries.append("scipy_openblas")
            if not self.is_for_windows():  # there nsfd/_base/native.py names the folder
                origin = "@loader_path" if sys.platform == "darwin" else "$ORIGIN"
                ext.extra_link_args.append(f"-Wl,-rpath,{origin}/_libs")
        make_parallel(self.compiler)
        super().build_extension(ext)


core = Extension(
    "nsfd._core",
    sources=sorted(path.as_posix() for path in Path("csrc").rglob("*.c")),
    depends=sorted(path.as_posix() for path in Path("csrc").rglob("*.h")),
    include_dirs=["csrc"],
    define_macros=[("Py_LIMITED_API", "0x030B0000")] if HAS_STABLE_ABI else [],
    py_limited_api=HAS_STABLE_ABI,
    extra_compile_args=FLAGS,
)

setup(
    ext_modules=[core],
    cmdclass={"build_ext": BuildCore},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if HAS_STABLE_ABI else {},
)
