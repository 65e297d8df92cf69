"""Counters, the order of the lines and the names change no analysis."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nsfd
from nsfd._compile.schemes import Theta, Weighted

DEATHS = """b = 0.5; S' = 1 - b*S*I - S; I' = b*S*I - I; D' = I/10; S(0) = 1; I(0) = 0.1"""


def test_a_death_count_is_set_aside_and_named():
    model = nsfd.Model(DEATHS)
    report, diagram = nsfd.global_stability(model), nsfd.bifurcation(model, "b", (0.5, 3))
    assert (report.verdict, diagram.direction) == ("proved", "forward")
    free, _ = diagram.branches
    np.testing.assert_array_equal(free.stable, free.values < 1)
    found = nsfd.equilibria(model, {"b": 2})
    np.testing.assert_allclose([point.x for point in found], [[1, 0, 0], [0.5, 0.5, 0]])
    assert [point.stable for point in found] == [False, True]
    assert "D set aside" in repr(found[1])
    for result in (
        report,
        diagram,
        found,
        nsfd.next_generation(model),
        nsfd.consistency(model, h=1),
    ):
        assert result.counters == ("D",)
        assert re.search("Set aside as counters.*: D", str(result))
        assert "Set aside as counters" in result._repr_html_()
    region = nsfd.invariant_region(model)
    assert (str(region), region.bounded, region.counters) == ("S + I <= 1", True, ("D",))


def test_a_closed_population_keeps_its_counters():
    model = nsfd.Model("S(0) = 9; I(0) = 1; R(0) = 5; S -> I : S*I/100; I -> R : I")
    assert str(nsfd.invariant_region(model)) == "S + I + R = 15"
    report = nsfd.global_stability(model)
    assert report.x.tolist() == [10, 0, 5]
    assert report.verdict == "fails"
    assert report.witness["S"] < 10
    assert report.witness.x.sum() == pytest.approx(15)
    (end,) = nsfd.equilibria(nsfd.Model("a(0) = 2; a -> b : a"))
    assert end.x.tolist() == pytest.approx([0, 2])
    assert (
        nsfd.consistency(nsfd.Model("a(0) = 2; a -> b : a"), "jacobi", h=1)["totals"].kept is False
    )


def test_a_region_may_name_a_counter():
    model = nsfd.Model("-> S : 1; S -> : S; S -> I : S*I/2; I -> D : I")
    assert nsfd.global_stability(model, region=["S + I <= 2", "D <= 1"]).verdict == "proved"


def test_a_counter_that_goes_negative_is_seen():
    model = nsfd.Model("a(0) = 1; -> a : 1; a -> : a; -> C : 0.5 - a")
    assert nsfd.consistency(model, h=1)["sign"].status == "fails"


def test_automatic_denominators_and_the_step_bound():
    plain = nsfd.models.sir()
    counted = nsfd.Model(plain.to_text() + "-> C : beta*S*I")
    for scheme in (Theta(0), Weighted(0, 0)):
        phis = [nsfd.solve(m, (0, 0.01), h=0.01, scheme=scheme).phi for m in (plain, counted)]
        assert phis[0] == phis[1] < 0.01
    bounds = [nsfd.consistency(m, "reversible", h=0.1).step_bound for m in (plain, counted)]
    assert bounds[0] == bounds[1] > 0


# Each has the compartments S and I, and the contact rate b.
MODELS = [
    "S' = 1 - b*S*I - S/2; I' = b*S*I - I",
    "N = S + E + I + R; S' = 2 - b*S*I/N - 0.1*S + 0.05*R; E' = b*S*I/N - 0.6*E; "
    "I' = 0.5*E - 0.7*I; R' = 0.4*I - 0.15*R",
    "S(0) = 0.9; I(0) = 0.1; S -> I : b*S*I; I -> S : 0.5*I",
    "S(0) = 0.9; I(0) = 0.1; S -> I : b*S*I; I -> R : 0.5*I",
    "S' = 1 - b*S*V - S; I' = b*S*V - I; V' = p*I - 2*V; p = 3",
    "S' = 0.2 - b*S*I - 0.1*S; I' = b*S*I - 0.2*I - I/(1 + 9*I); R' = I/(1 + 9*I) - 0.1*R",
    "-> S : 1; S -> : S; S -> I : b*S*W; I -> : I; -> U : 2; U -> : U; U -> W : U*I; W -> : W",
]
COUNTERS = ["I/10", "b*S*I", "S", "1", "S*I/(1 + I)", "exp(-t/9)*I", "sqrt(I)"]


def answers(text, b, name):
    """`name` gives the name that the text has for each of ours."""
    model = nsfd.Model(text, {name("b"): b})
    s, i, contact = name("S"), name("I"), name("b")
    report = nsfd.global_stability(model)
    diagram = nsfd.bifurcation(model, contact, (0.05, 6))
    checks = nsfd.consistency(model, h=2)
    points = nsfd.equilibria(model)
    numbers = [
        report.r0,
        nsfd.elasticities(model)[contact],
        float(nsfd.r0_formula(model).subs(dict(model.params))),
        *(point[key] for point in points for key in (s, i)),
        *(point.value for point in diagram.points),
    ]
    words = [
        report.verdict,
        report.region.bounded,
        diagram.direction,
        [(point.stable, point.disease_free, point.continuum) for point in points],
        [point.kind for point in diagram.points],
        [finding.status for finding in checks.findings],
    ]
    return numbers, words


@pytest.mark.slow
@settings(max_examples=20)
@given(
    st.sampled_from(MODELS),
    st.sampled_from([0.2, 0.45, 4]),
    st.lists(st.sampled_from(COUNTERS), min_size=1, max_size=2),
    st.booleans(),
    st.randoms(use_true_random=False),
)
def test_counters_order_and_names_change_no_answer(text, b, rates, is_chained, random):
    lines = text.split("; ")
    lines += [f"C{k}' = {rate}" for k, rate in enumerate(rates)] + ["K' = C0"] * is_chained
    random.shuffle(lines)
    letters = dict(zip("SEIRUVWb", random.sample("SEIRUVWb", 8), strict=True))
    changed = re.sub(r"\b[SEIRUVWb]\b", lambda match: letters[match[0]] + "_", "\n".join(lines))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        numbers, words = answers(changed, b, lambda name: letters[name] + "_")
        expected_numbers, expected_words = answers(text, b, lambda name: name)
    assert words == expected_words
    assert numbers == pytest.approx(expected_numbers, rel=1e-6, abs=1e-12)


def test_a_witness_on_a_continuum_leaves_no_counter_negative():
    model = nsfd.Model("""N = S + I + R; S(0) = 900; I(0) = 10; R(0) = 90
        S -> I : 0.05*S*I/N; I -> R : 0.1*I; I -> D : 0.02*I""")
    report = nsfd.global_stability(model)
    assert report.verdict == "fails" and report.region.contains(report.witness.x)
    assert report.witness.x.sum() == pytest.approx(1000)
