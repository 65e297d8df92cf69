"""Checks an installed copy of nsfd, away from the checkout."""

import platform
import sys
from importlib.util import find_spec
from pathlib import Path

import nsfd

package = Path(nsfd.__file__).parent
assert package.is_relative_to(sys.prefix)
assert not find_spec("scipy_openblas32")
for name in ("py.typed", "_core.pyi"):
    assert (package / name).exists(), name
assert (package / "_libs/LICENSE.txt").exists() == ("--system-lapacke" not in sys.argv)

assert abs(nsfd.matrix.spectral_radius([[1, 2], [3, 2]]) - 4) < 1e-12
sol = nsfd.solve(nsfd.models.mseir(), (0, 1000), h=50)
assert abs(sol.x.sum(axis=1) - 1).max() < 1e-12
print(sol)

has_llvmlite = (sys.platform, platform.machine()) != ("darwin", "x86_64")
long_run = nsfd.solve(nsfd.models.mseir(), (0, 1e6), h=0.01, t_eval=[1e6])
assert long_run.stats["backend"] == ("machine" if has_llvmlite else "interpreter")
