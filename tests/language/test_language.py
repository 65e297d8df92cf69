"""Reading model text, as people type and save it."""

import math

import numpy as np
import pytest

import nsfd

CLEAN = """# Modèle SIR
β = 0.3
k1 = 1e-1
S(0) = 0.9
I(0) = 0.1
S -> I : β*S*I^2
I -> R : k1*I
"""


def value_of(expression, t=0.0, **params):
    lines = [f"{name} = {value}" for name, value in params.items()]
    return nsfd.Model("\n".join([*lines, "signed: x", f"x' = {expression}"])).rhs(t, [2.0])[0]


@pytest.mark.parametrize(
    "expression",
    [
        "-x**2",
        "2**-x",
        "x**3**0.5",
        "x - 1 - 2 + 3",
        "8/x/2*3",
        "8/(x/2)",
        "x - (1 - x)",
        "(-x)**3",
        "1 if x > 2 else 2 if x >= 2 else 3",
        "(1 if x < 1 else x) if x else 5",
        "1 < x <= 2",
        "x == 2 and not x != 2",
        "x < 0 or x > 5",
        "(not x > 3)*4",
        "min(x, 3, 0.5) + max(x, 1)",
        "exp(x) + log(x) + sqrt(x) + abs(-x) + sin(x) + cos(pi*x) + tanh(x)",
    ],
)
def test_expressions_mean_what_they_do_in_python(expression):
    expected = pytest.approx(float(eval(expression, vars(math) | {"x": 2.0})), rel=1e-15)
    assert value_of(expression) == expected
    assert value_of(nsfd.Model(f"signed: x; x' = {expression}").flows[0].rate) == expected
    assert (
        value_of(expression.replace("exp", "EXP").replace("max", "MAX").replace("x", "2").lower())
        == expected
    )


@pytest.mark.parametrize("lists", ["[0, 30, 40], [1, 0.4, 2]", "[0, a, a + 10], [1, b, 2]"])
@pytest.mark.parametrize("t", [-5, 0, 12, 30, 35, 40, 99])
def test_tables(lists, t):
    assert value_of(f"interp(t, {lists})", t, a=30, b=0.4) == pytest.approx(
        np.interp(t, [0, 30, 40], [1, 0.4, 2])
    )
    assert value_of(f"steps(t, {lists})", t, a=30, b=0.4) == (1 if t < 30 else 0.4 if t < 40 else 2)


def test_names_that_mean_something_elsewhere_are_just_names():
    names = ["pi", "lambda", "E", "I", "N", "S", "beta", "gamma", "exp", "at", "infected", "steps"]
    assert value_of(" + ".join(names) + " + exp(0)", **dict.fromkeys(names, 1)) == len(names) + 1


def test_pi_may_be_given_as_a_parameter():
    assert nsfd.Model("k = 2*pi; -> S : k", params={"pi": 10}).rhs(0, [0])[0] == 20


def test_order_of_compartments_and_freedom_of_lines():
    model = nsfd.Model("b -> c : r*b; r = 2*k; a(0) = n - 1; k = 1/4; n = 10; a -> b : a")
    assert model.compartments == ("b", "c", "a")
    assert model.params == {"k": 0.25, "n": 10}
    assert model.initial == {"b": 0, "c": 0, "a": 9}


@pytest.mark.parametrize(
    "left", ["dS/dt", "S'", "S′(t)", "dS(t)/dt", "d S / d t", "d(S)/dt", "d/dt S"]
)
def test_ways_to_write_a_derivative(left):
    assert nsfd.Model(f"{left} = -2*S(t),").flows == (("S", None, "2*S"),)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("->", "→"),
        ("->", "−>"),
        ("*", " × "),
        ("*", "·"),
        ("^2", "²"),
        ("^2", "**2"),
        ("k1", "k₁"),
        ("1e-1", "1E−1"),
        ("1e-1", "10⁻¹"),
        (" ", "\t"),
        (" ", "\xa0"),
        ("\n", "\r\n"),
        ("\n", "\r"),
        ("β*S", "β*\n   S"),
        ("β*S", "β  # remark\n * S"),
        ("β*S", "β \\\n*S"),
        ("β*S", "β\u200b*S"),
        ("β", "𝛽"),
        ("0.3", "(0.3\n\n)"),
    ],
)
def test_text_as_typed(clean, typed):
    assert nsfd.Model(CLEAN.replace(clean, typed)) == nsfd.Model(CLEAN)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_files_as_saved(tmp_path, encoding):
    (tmp_path / "sir").write_bytes(CLEAN.replace("\n", "\r\n").encode(encoding))
    assert nsfd.load(tmp_path / "sir") == nsfd.Model(CLEAN)


def test_latin_1(tmp_path):
    (tmp_path / "sir").write_bytes(CLEAN.replace("β", "µ").encode("latin-1"))
    assert nsfd.load(tmp_path / "sir").params["μ"] == 0.3


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("β = 1; S -> : β*S".encode("cp1253"), "line 1.*UTF-8"),
        (CLEAN.encode("utf-16")[:-1], "cut short"),
        (b"PK\x03\x04abc", "Word"),
        (b"<html></html>", "HTML"),
        (b"", "no compartments"),
    ],
)
def test_files_that_cannot_be_read(tmp_path, data, cause):
    (tmp_path / "bad").write_bytes(data)
    with pytest.raises(nsfd.ModelError, match=f"bad: .*{cause}"):
        nsfd.load(tmp_path / "bad")


def test_a_name_may_be_looked_up_as_it_was_typed():
    model = nsfd.Model("S₁ -> : k₁*S₁; k₁ = 1", params={"k₁": 2}, initial={"S₁": 3})
    assert model.params["k₁"] == model.params["k1"] == 2
    assert nsfd.solve(model, (0, 1), h=1)["S₁"].tolist() == [3, 1]


def test_long_chains_need_no_recursion():
    chain = [f"d{k + 1} = (d{k} + d{k})/2" for k in range(3000)]
    model = nsfd.Model("\n".join(["d0 = x", *chain, "x' = -d3000", "y' = d3000"]))
    assert nsfd.solve(model, (0, 1), h=1, initial=[1, 0]).x[1].tolist() == [0.5, 0.5]
    assert value_of("(1 + " * 900 + "x" + ")" * 900) == 902
    assert value_of(" + ".join(["x"] * 5000)) == 10_000


def test_a_product_of_many_differences_is_not_multiplied_out():
    factors = "*".join(f"({k} - x)" for k in range(2, 42))
    model = nsfd.Model(f"x' = {factors}")
    assert len(str(model.flows)) < 100_000
    assert model.rhs(0, [1.0])[0] == pytest.approx(math.factorial(40))
