"""Each allocation of the core fails in turn. That needs the build with failing_allocator.c."""

import ctypes
import gc
import itertools

import numpy as np
import pytest

import nsfd
from nsfd import _core
from nsfd._analysis.common.ode_system import System
from nsfd._analysis.discrete.step_map import step_derivatives
from nsfd._compile.methods import _NAMES, method_of
from nsfd._compile.programs import Programs
from nsfd._compile.schemes import Caputo, Theta, Weighted

LIBRARY = ctypes.CDLL(_core.__file__)
pytestmark = pytest.mark.skipif(not hasattr(LIBRARY, "live_blocks"), reason="an ordinary build")
SIR = "S(0) = 9; I(0) = 1; -> S : 1; S -> I : S*I/9; I -> : I/2; S -> : S/9"
RICH = f"{SIR}; S -> I : steps(t, [0, 1], [0, 0.1])*S*sqrt(I)*(S > 1); at 1: S -> R : S/2"
AGES = f"""for i, j in age: 1..12; C[i,j] = {np.arange(1, 145).reshape(12, 12).tolist()}
S[i](0) = 9; I[i](0) = 1; S[i] -> I[i] : S[i]*sum(j, C[i,j]*I[j])/9000; I[i] -> : I[i]"""
# It is solved in loops, with hoisted factors, by the Patankar step and by BDF.
PATCHES = "for a, b in patch: 1..41; P[a](0) = 1; P[a] -> P[b] : P[a]; P[1] -> R : P[1]"
STIFF = f"{SIR}; S -> I : 1e6*S; I -> S : 1e6*I"
HYBRID = f"""{SIR}; k = 1; S -> E : k*S*I(t - 0.3)/9; E -> I : stay(0.4); at 1: S -> E : S/4
when S < 8: k = 2; when S < 6: I -> S : I/2"""
MOVING = "k = 1; a(0) = 1; a -> b : k*a*(t < k); at k/2: -> a : 1; when b > 0.3: -> c : b"
# Stays and the past are first written at a pulse, at the start, and at a trigger.
ENTRANTS = """a(0) = 1; every 0.05: -> b : 1; a -> b : a; b -> c : stay(1); -> d : b(t - 1)
when a < 0.9: -> b : 1; e(0) = 1; e -> c : stay(0.5)"""
REPEATED = f"""k = 1; u = 1; a(0) = 1; a -> b : u*k*a*interp(t, m); table m: [0, 1, 2], [1, 2, 1]
every 0.5: u = u/2; at {", ".join(str(k / 10) for k in range(1, 19))}: -> a : 0.1"""
SAWTOOTH = "k = 20; a(0) = 1; a -> b : k*a; when a < 0.5: -> a : 0.5"
EXCHANGE = "k = 1; a(0) = 1; a -> b : 1e6*k*a; b -> a : 1e6*b; b -> : k*b"
LINEAR = "a(0) = 1; a -> b : a"


def run(text, **options):
    def call(model):
        outputs = ["argmax(S + I)", "integral(S -> I)"] if text != LINEAR else ["max(b)"]
        return [*nsfd.sweep(model, (0, 2.1), outputs, **options).values()]

    return text, call


def gradient_of(model, **options):
    return nsfd.solve(model, (0, 2), t_eval=[2], gradient=["k"], **options).gradient("a + b")["k"]


CALLS = {
    **{
        name: run(
            LINEAR if name == "exact" else RICH,
            h=0.5,
            scheme=name,
            phi="auto" if name == "exact" else np.tanh,
        )
        for name in _NAMES
    },
    "weighted": run(RICH, h=0.5, scheme=Weighted(0.5, 0.5), phi=np.tanh),
    "theta": run(RICH, h=0.5, scheme=Theta(0.5, stages=1)),
    "kahan": run(SIR, h=0.5, scheme="reversible"),
    "caputo": run(LINEAR, h=0.5, scheme=Caputo(0.5)),
    "adaptive": run(RICH),
    "hybrid": (HYBRID, lambda model: nsfd.solve(model, (0, 2), rtol=1e-3, t_eval=[1, 2]).x),
    "hybrid, fixed": (HYBRID, lambda model: nsfd.solve(model, (0, 2), h=0.1).x),
    "gradient": (MOVING, gradient_of),
    "gradient, fixed": (MOVING, lambda model: gradient_of(model, h=0.5, scheme="reversible")),
    "gradient, stiff": (EXCHANGE, gradient_of),
    "gradient, Patankar": (MOVING, lambda model: gradient_of(model, scheme="mprk22", rtol=1e-2)),
    "gradient, tables and repeats": (REPEATED, lambda model: gradient_of(model, h=0.5)),
    "entrants": (ENTRANTS, lambda model: nsfd.solve(model, (0, 2), rtol=1e-3, t_eval=[2]).x),
    "entrants, fixed": (ENTRANTS, lambda model: nsfd.solve(model, (0, 2), h=0.3, scheme="heun").x),
    "firings in a batch": (
        SAWTOOTH,
        lambda model: nsfd.solve(model, (0, 2), h=0.01, params={"k": [20, 30]}).events[0],
    ),
    "jacobian": (RICH, lambda model: model.jacobian(0, [1, 1, 1])),
    "kinks": (f"{SIR}; I -> R : min(I, sqrt(S))", lambda model: model.jacobian(0, [1, 1, 1])),
    "stiff kinks": run(f"{SIR}; S -> I : min(S, I)"),
    "contraction": (AGES, lambda model: nsfd.solve(model, (0, 1), h=0.5, scheme="heun").x),
    "loops": (PATCHES, lambda model: nsfd.solve(model, (0, 1), h=1).x),
    "stiff steps": run(STIFF),
    "stiff loops": (PATCHES, lambda model: nsfd.solve(model, (0, 1e-3), t_eval=[0]).x),
    "r0": (SIR, nsfd.r0),
    "r0 with stages": (f"{SIR}; I -> J : I; J -> I : J; S -> J : S*J/9", nsfd.r0),
    "step map": (
        SIR,
        lambda model: step_derivatives(
            System(model._bound), method_of(model._bound.programs, "mprk22"), np.ones(2), np.ones(1)
        ),
    ),
    "perron": (SIR, lambda _: nsfd.matrix.perron([[1, 2], [3, 4]]).root),
    "hurwitz": (SIR, lambda _: nsfd.matrix.is_hurwitz([[1, 2], [3, 4]])),
    "irreducible": (SIR, lambda _: nsfd.matrix.is_irreducible([[1, 2], [3, 4]])),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_failed_allocation_is_a_memory_error_and_leaks_nothing(name):
    countdown, live = (
        ctypes.c_long.in_dll(LIBRARY, each) for each in ("allocations_until_failure", "live_blocks")
    )
    text, call = CALLS[name]
    model = nsfd.Model(text)
    expected = call(model)

    def blocks_without_programs():
        model._bound.programs = Programs(model._bound.structure)
        gc.collect(1)
        return live.value

    gc.collect()
    before = blocks_without_programs()
    for position in itertools.count(1):
        countdown.value = position
        try:
            call(model)
        except MemoryError:
            assert countdown.value <= 0
        else:
            assert countdown.value > 0, f"the failure of allocation {position} went unseen"
            break
        finally:
            countdown.value = 0
        if position % 16 == 0:
            np.testing.assert_array_equal(call(model), expected)
        if blocks_without_programs() > before:
            gc.collect()
            assert live.value <= before, f"the failure of allocation {position} leaks"
    assert position > 1
