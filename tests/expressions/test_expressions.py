"""Derived functions, initial values that use each other, and powers of one base."""

import math

import numpy as np
import pytest

import nsfd

STILL = nsfd.Model("x' = 0; signed: x")
STEPS = pytest.mark.parametrize("options", [{}, {"h": 0.7}])


def values(text, x):
    return nsfd.solve(STILL, (0, 1), h=1, scheme="rk4", initial={"x": x})[text][:, 0]


def symbolic_r0(model):
    formula = nsfd.r0_formula(model)
    return float(formula.subs({name: model.params[name.name] for name in formula.free_symbols}))


def test_logarithms_are_exact_at_whole_powers():
    whole = np.arange(-22, 23)
    assert values("log10(x)", [float(f"1e{n}") for n in whole]).tolist() == whole.tolist()
    assert values("log2(x)", 2.0**whole).tolist() == whole.tolist()
    np.testing.assert_allclose(values("log10(x)", [0, 1e-300, -1]), [-np.inf, -300, np.nan])
    slope = nsfd.Model("-> x : log10(x)").jacobian(0.0, [1000])
    assert slope == pytest.approx(1 / (1000 * math.log(10)))


def test_a_remainder_has_the_sign_of_its_divisor():
    x = np.arange(-20.0, 21)
    assert values("mod(x, 7)", x).tolist() == (x % 7).tolist()
    assert values("mod(x, -7)", x).tolist() == (x % -7).tolist()
    tenths = values("mod(x, 0.1)", np.arange(1000) / 10)
    assert 0 <= tenths.min() <= tenths.max() <= 0.1


@STEPS
@pytest.mark.parametrize("start", [0, 1, 13, 26])
def test_steps_end_at_the_jumps_of_mod_and_ceil(start, options):
    model = nsfd.Model("x' = ceil(t); y' = mod(t, 7) < 5; z' = mod(t, 7)")
    end = nsfd.solve(model, (start, start + 14), **options).x[-1]
    np.testing.assert_allclose(end, [14 * start + 105, 10, 49], rtol=1e-9)


ALL = "mod(k, 2) + ceil(k) + log10(k) + log2(k) + tan(k) + sinh(k) + cosh(k)"
DERIVED = f"k = 3.5; S(0) = 9; I(0) = 1; S -> I : ({ALL})*S*I; I -> R : I"
SUM = 5.5 + sum(f(3.5) for f in (math.log10, math.log2, math.tan, math.sinh, math.cosh))


def test_derived_functions_are_shown_as_written():
    model = nsfd.Model(DERIVED)
    assert ALL in model.flows[0].rate
    assert r"\lceil k\rceil  + \log_{10}\left(k\right)" in model.to_latex()


def test_derived_functions_have_a_formula_for_r0():
    model = nsfd.Model(DERIVED)
    assert symbolic_r0(model) == pytest.approx(10 * SUM)


def test_derived_functions_and_starts_pass_through_sbml(tmp_path):
    pytest.importorskip("libsbml")
    text = DERIVED.replace("S(0) = 9", "S(0) = 10 - I(0) - R(0)")
    nsfd.Model(text, initial={"R": 2}).to_sbml(tmp_path / "model.xml")
    model = nsfd.load(tmp_path / "model.xml")
    assert dict(model.initial) == {"S": 7, "I": 1, "R": 2}
    assert model.rhs(0.0, [1, 1, 0])[0] == pytest.approx(-SUM)


def test_a_model_keeps_its_own_mod_and_ceil():
    model = nsfd.Model(
        "x' = ceil(t) + mod(0) + log10 + mod(7, 4) + tan(t); ceil = 10*mod; mod = 2; log10 = 100",
        params={"tan": 1000},
    )
    assert model.rhs(0.5, [0]) == 20 + 2 + 100 + 3 + 1000
    assert nsfd.Model("k = cosh(0); x' = k").params == {"k": 1}


SEIR = """S(0) = 1000 - I(0) - R(0); I(0) = 2*E(0); E(0) = e; e = 1; b = 0.001
S -> E : b*S*I; E -> I : E; I -> R : I"""


@STEPS
def test_an_initial_value_follows_the_others(options):
    model = nsfd.Model(SEIR)
    assert dict(model.initial) == {"S": 998, "I": 2, "E": 1, "R": 0}
    for given in [
        {"initial": {"E": [1, 5]}},
        {"params": {"e": [1, 5]}},
        {"params": {"I(0)": [2, 10]}},
    ]:
        assert nsfd.solve(model, (0, 1), **given, **options)["S"][:, 0].tolist() == [998, 990]
        swept = nsfd.sweep(model, (0, 1), outputs=["max(S)"], **given, **options)
        assert swept["max(S)"].tolist() == [998, 990]


def test_replaced_initial_values_are_followed_everywhere():
    model = nsfd.Model(SEIR).replace(initial={"E": 5, "R": 100})
    assert model.initial["S"] == 890
    assert nsfd.Model(model.to_text()) == model
    assert nsfd.Model(model.to_text()).replace(initial={"I": 0}).initial["S"] == 900
    assert model.replace(initial={"S": 3}).initial["S"] == 3
    assert nsfd.r0(model) == pytest.approx(0.905)
    assert symbolic_r0(model) == pytest.approx(0.905)
    with pytest.raises(nsfd.ModelError, match=r"S\(0\) = 1000 - I\(0\)"):
        nsfd.solve(model, (0, 1), initial={"I": 2000})


@pytest.mark.parametrize("text", ["S(0) = S(0)", "S(0) = 1 - I(0); I(0) = S(0)/2"])
def test_a_cycle_of_initial_values_is_refused(text):
    with pytest.raises(nsfd.ModelError, match=r"cycle: .\(0\) needs"):
        nsfd.Model(text)


@pytest.mark.parametrize(
    "rate", ["S^-0.1*I^-0.3*S*I", "S^p*S*I/I^q", "S^-u*S*I^0.7", "f*S*I", "(S*I)^-0.1*I^-0.2*S*I"]
)
@pytest.mark.parametrize(
    "form", ["S -> I : {0}; I -> R : 0.001*I", "S' = -{0}; I' = {0} - 0.001*I"]
)
def test_powers_of_one_base_combine(form, rate):
    head = "p = -0.1; q = 0.3; u = 0.1; f = S^-0.1*I^-0.3; S(0) = 99; I(0) = 1; "
    model = nsfd.Model(head + form.format(f"0.001*{rate}"))
    assert nsfd.solve(model, (0, 1000), rtol=1e-9)["I"][-1] == pytest.approx(43.05837, abs=1e-5)
    assert nsfd.solve(model, (0, 1000), h=0.1)["I"][-1] == pytest.approx(43.05837, abs=0.02)
    assert not model.rhs(0.0, np.zeros(len(model.compartments))).any()


def test_only_powers_that_may_be_infinite_are_rewritten():
    model = nsfd.Model("S -> : S/sqrt(S); S -> I : S*S^2*I/S; I -> : I*(S + I)^-0.5*(I + S)")
    assert [flow.rate for flow in model.flows] == ["sqrt(S)", "S*S^2*I/S", "I*sqrt(S + I)"]


@STEPS
@pytest.mark.parametrize("text", ["I/N", "share", "(I/N)^2", "I/sqrt(I)"])
def test_an_empty_share_is_zero_on_both_paths(text, options):
    model = nsfd.Model("N = S + I; share = I/N; S -> I : S*share")
    assert nsfd.solve(model, (0, 1), **options)[text][-1] == 0
    assert nsfd.sweep(model, (0, 1), outputs={"x": f"final({text})"}, **options)["x"] == 0
