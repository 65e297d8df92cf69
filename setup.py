"""Builds the C core, and bundles the OpenBLAS that gives it LAPACKE.

With NSFD_SYSTEM_LAPACKE=1 it links the system's liblapacke instead.
"""

import os
import shutil
import sys
from importlib.metadata import distribution
from pathlib import Path

import numpy
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

USE_SYSTEM_LAPACKE = os.environ.get("NSFD_SYSTEM_LAPACKE", "0") not in ("", "0")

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


def openblas_folder() -> Path:
    return Path(str(distribution("scipy-openblas32").locate_file("scipy_openblas32")))


def bundle_openblas(destination: Path) -> None:
    """Copy the libraries and their licences: pip deletes the environment that they are in."""
    shutil.rmtree(destination, ignore_errors=True)
    destination.mkdir(parents=True)
    for file in distribution("scipy-openblas32").files or []:
        if file.name.startswith("LICENSE") or {".so", ".dylib"} & set(file.suffixes):
            shutil.copy(str(file.locate()), destination)


class BuildCore(build_ext):
    def run(self) -> None:
        super().run()
        if not USE_SYSTEM_LAPACKE:
            bundle_openblas(Path(self.get_ext_fullpath("nsfd._core")).parent / "_libs")

    def build_extension(self, ext: Extension) -> None:
        ext.extra_compile_args += ["-isystem", numpy.get_include()]
        if USE_SYSTEM_LAPACKE:
            ext.define_macros.append(("NSFD_SYSTEM_LAPACKE", "1"))
            ext.libraries.append("lapacke")
        else:
            origin = "@loader_path" if sys.platform == "darwin" else "$ORIGIN"
            ext.extra_compile_args += ["-isystem", str(openblas_folder() / "include")]
            ext.library_dirs.append(str(openblas_folder() / "lib"))
            ext.libraries.append("scipy_openblas")
            ext.extra_link_args.append(f"-Wl,-rpath,{origin}/_libs")
        super().build_extension(ext)


core = Extension(
    "nsfd._core",
    sources=sorted(map(str, Path("csrc").rglob("*.c"))),
    depends=sorted(map(str, Path("csrc").rglob("*.h"))),
    include_dirs=["csrc"],
    libraries=["m"],
    extra_compile_args=FLAGS,
)

setup(ext_modules=[core], cmdclass={"build_ext": BuildCore})
