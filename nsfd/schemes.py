"""The schemes that take options, for the `scheme` of `solve`. The others go by name."""

from nsfd._compile.schemes import Caputo, GaussSeidel, Theta, Weighted

__all__ = ["Caputo", "GaussSeidel", "Theta", "Weighted"]
