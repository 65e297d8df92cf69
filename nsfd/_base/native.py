"""Loads the C core."""

import os
import sys

import numpy  # noqa: F401  (first, so that its own BLAS keeps its threads)

if sys.platform == "win32":  # it has no rpath
    _libraries = os.path.join(os.path.dirname(os.path.dirname(os.path.abspath(__file__))), "_libs")
    if os.path.isdir(_libraries):
        os.add_dll_directory(_libraries)

# OpenBLAS starts a spinning thread for each core as it loads, unless told otherwise.
_threads = os.environ.get("OPENBLAS_NUM_THREADS")
os.environ["OPENBLAS_NUM_THREADS"] = "1"
try:
    import nsfd._core as core
except ModuleNotFoundError as error:
    raise ImportError(
        "this copy of nsfd is source without its compiled core. Run 'make setup' in the checkout, "
        "or start Python in another folder to use an installed copy."
    ) from error
finally:
    if _threads is None:
        del os.environ["OPENBLAS_NUM_THREADS"]
    else:
        os.environ["OPENBLAS_NUM_THREADS"] = _threads

__all__ = ["core"]
