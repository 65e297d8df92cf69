"""Bad model text gets an error that names the cause."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nsfd

BASE = "beta = 0.3\nS(0) = 1\nS -> I : beta*S*I\n"
CASES = {
    "I -> R : betta*I": "line 4: unknown name 'betta'.*'beta'",
    "I -> R : β*I": "nearest known name is 'beta'",
    "a = gama; gamma = 2*beta": "nearest known name is 'gamma'",
    "a = b; b = c; c = a": "cycle: . needs . needs . needs .",
    "a = a + 1": "cycle",
    "beta = 1": "line 4.*'beta' is already defined on line 1",
    "S(0) = 2": "initial value of 'S' is already",
    "x' = 1; dx/dt = 2": "equation of 'x' is already",
    "S = 990": r"S\(0\) =",
    "S' = 1": "has an equation",
    "k = nan": "not a finite number",
    "k = 0/0": "not a finite number",
    "k = 1e999": "too large",
    "k = 9^9^9^9": "overflows",
    "I -> : 9^9^9^9*I": "overflows",
    "k = (-8)^0.5": "undefined",
    "I(0) = -1": "'I' is negative",
    "I(0) = 1/(beta - 0.3)": "'I' is infinite",
    "I(0) = S": "only numbers and parameters",
    "I(5) = 1": r"I\(0\)",
    "I -> R : betaSI": r"write beta\*S\*I",
    "I -> R : 2 I": r"write 2\*I",
    "I -> R : 2(I + S)": "operator is missing",
    "I -> R : beta(I + S)": r"beta\*\(",
    "k = 0,3": "decimal point",
    "k = (0,3)": "decimal point",
    "k = 1½": "plain digits",
    "k = 5%": "fraction",
    "k = ln(2)": "'log'",
    "k = (1 + 2\nj = 3": r"line 4.*never closed",
    "k = 1 + 2)": "no partner",
    "k = 1 +\nj = 3": "line 4.*missing at the end",
    "k =": "nothing follows",
    "k = 1 if t > 2": "no 'else'",
    "k = steps(t, [1, 0], [1, 2])": "must increase",
    "k = interp(t, [0, 1], [1])": "2 times but 1 values",
    "t = 1": "'t' is the time",
    "S -> S : S": "different ends",
    "S -> I -> R : S": "one source",
    "I -> R": "a colon",
    "infected: J": "not a compartment",
    "infectd: I": "'infected'",
    "My model": "goes after '#'",
    "k = __import__('os')": "unknown function",
    "k = " + "(" * 50_000 + "1" + ")" * 50_000: "nested too deeply",
    "k = " + "-" * 50_000 + "1": "nested too deeply",
    "k = " + "1^" * 50_000 + "1": "nested too deeply",
    "k = 1" + "+1" * 4_900_000: "more than 1,000,000 names, numbers and signs",
    "#" * 10_000_001: "limit",
}


@pytest.mark.parametrize("line", CASES, ids=lambda line: line[:30])
def test_the_cause_is_named(line):
    with pytest.raises(nsfd.ModelError, match=CASES[line]) as caught:
        nsfd.Model(BASE + line)
    assert len(str(caught.value)) < 600


def test_a_misspelt_initial_value_is_noticed():
    with pytest.warns(nsfd.ModelWarning, match=r"Did you mean Infected\(0\)") as caught:
        nsfd.Model("Infectd(0) = 1; Infected -> : Infected")
    assert caught[0].filename == __file__


def test_text_and_file_names_are_told_apart():
    with pytest.raises(nsfd.ModelError, match="nsfd.load"):
        nsfd.Model(__file__)
    with pytest.raises(nsfd.ModelError, match="nsfd.Model"):
        nsfd.load(BASE)


SIGNS = "+ - * / ^ ( ) [ ] , : = -> ' < ; \\ ²"
WORDS = f"{SIGNS} S I beta t 0 2 1e308 if else not min steps at dS/dt \n".split(" ")


@pytest.mark.filterwarnings("ignore::nsfd.ModelWarning")
@settings(max_examples=400)
@given(
    st.sampled_from(["", "k = ", "x' = ", "S -> x : "]),
    st.lists(st.sampled_from(WORDS), max_size=9),
)
def test_any_text_is_an_error_or_a_model_that_reloads(head, words):
    model = None
    with contextlib.suppress(nsfd.ModelError):
        model = nsfd.Model(BASE + head + " ".join(words))
    assert model is None or nsfd.Model(model.to_text()) == model
