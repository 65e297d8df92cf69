"""What a program can see of nsfd, as plain data.

Run as a script with a release on the path, it prints that release's snapshot for tests/data.
"""

import inspect
import json
from collections.abc import Mapping
from numbers import Real

import numpy as np

import nsfd

MODULES = ("denominators", "matrix", "models", "plot", "schemes", "testing")
KINDS = {
    "bool": bool | np.bool_,
    "number": Real,
    "text": str,
    "array": np.ndarray,
    "dict": dict,
    "mapping": Mapping,
    "list": list,
    "tuple": tuple,
    "ValueError": ValueError,
    "RuntimeError": RuntimeError,
    "UserWarning": UserWarning,
}


def results():
    model = nsfd.models.sir()
    diagram, region = nsfd.bifurcation(model, "beta", (0.001, 0.01)), nsfd.invariant_region(model)
    report, points = nsfd.consistency(model, h=1), nsfd.equilibria(model)
    return {
        "model": model,
        "flow": model.flows[0],
        "adaptive solution": nsfd.solve(model, (0, 1)),
        "fixed solution": nsfd.solve(model, (0, 1), h=1, params={"beta": [1, 2]}),
        "sweep": nsfd.sweep(model, (0, 1), "max(I)"),
        "next generation": nsfd.next_generation(model),
        "elasticities": nsfd.elasticities(model),
        "equilibria": points,
        "equilibrium": points[0],
        "global stability": nsfd.global_stability(model),
        "bifurcation": diagram,
        "branch": diagram.branches[0],
        "point": diagram.points[0],
        "region": region,
        "limit": region.limits[0],
        "total": nsfd.conserved_totals(nsfd.Model("A(0) = 1; A -> B : A"))[0],
        "consistency": report,
        "finding": report.findings[0],
        "fixed point": report.fixed_points[0],
        "convergence": nsfd.convergence(model, (0, 1), h=[0.2, 0.1]),
        "Weighted": nsfd.schemes.Weighted(1, 1),
        "Theta": nsfd.schemes.Theta(1),
        "GaussSeidel": nsfd.schemes.GaussSeidel("S I R"),
        "Caputo": nsfd.schemes.Caputo(1),
        "denominator": nsfd.denominators.exponential(1),
        "ModelError": nsfd.ModelError(""),
        "SolverError": nsfd.SolverError("", 1.0),
        "ModelWarning": nsfd.ModelWarning(""),
    }


def signature(function):
    """Each parameter as "name kind", or "name kind default"."""
    return [
        f"{each.name} {each.kind.name}"
        + ("" if each.default is each.empty else f" {each.default!r}")
        for each in inspect.signature(function).parameters.values()
    ]


def kind_of(value):
    return next((name for name, kind in KINDS.items() if isinstance(value, kind)), "object")


def members(value):
    bases = (dict, list, tuple, Mapping, Exception)
    inherited = {name for base in bases if isinstance(value, base) for name in dir(base)}
    return [name for name in dir(value) if name[0] != "_" and name not in inherited]


def snapshot():
    """A list is a signature. Text is a kind of value, or a tuple's fields."""
    found = {}
    for module in (nsfd, *(getattr(nsfd, name) for name in MODULES)):
        for name in module.__all__:
            value = getattr(module, name)
            # Results are made only by the functions that return them.
            is_opaque = name in ("Solution", "Sweep", "ModelError", "ModelWarning", *MODULES)
            found[f"{module.__name__}.{name}"] = "object" if is_opaque else signature(value)
    for title, result in results().items():
        found[title] = kind_of(result)
        for name in members(result):
            value = getattr(result, name)
            found[f"{title}.{name}"] = (
                signature(value) if inspect.ismethod(value) else kind_of(value)
            )
        for name, value in getattr(result, "stats", {}).items():
            found[f"{title}.stats[{name}]"] = kind_of(value)
        if callable(result):
            found[f"{title}()"] = signature(result)
        if isinstance(result, tuple):
            found[f"{title}, unpacked"] = " ".join(result._fields)
    return found


if __name__ == "__main__":
    rows = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in snapshot().items())
    print("{\n" + ",\n".join(rows) + "\n}")
