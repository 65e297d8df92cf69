"""Models as the field prints them. They are not ours to keep, so they are read where at hand."""

import re
import warnings

import pytest
import sympy
from shared_data import LITERATURE

import nsfd

each_case = pytest.mark.parametrize("case", LITERATURE, ids=lambda case: case["name"])
# The others must give no warning.
DOUBTS = {"seasonal": "frozen at t = 0", "ecoepi": "more like a predator"}


def model_of(case):
    return nsfd.Model("\n".join(case["text"]))


def known_r0(case, values):
    formula = re.sub(r"\w+", lambda word: repr(values.get(word[0], word[0])).strip("'"), case["r0"])
    return float(sympy.sympify(formula))


@pytest.fixture(autouse=True)
def expected_doubts(case):
    with warnings.catch_warnings():
        if case["name"] in DOUBTS:
            warnings.filterwarnings("ignore", f".*{DOUBTS[case['name']]}")
        yield


@each_case
def test_r0(case):
    model = model_of(case)
    assert set(nsfd.next_generation(model).infected) == set(case["infected"])
    if case["name"] in DOUBTS:
        with pytest.warns(nsfd.ModelWarning, match=DOUBTS[case["name"]]):
            nsfd.r0(model)
    mean_season = {"beta1": 0} if case["name"] == "seasonal" else {}
    for values in (case["below_1"], case["above_1"]):
        expected = known_r0(case, model.params | values)
        assert nsfd.r0(model, values | mean_season) == pytest.approx(expected, rel=1e-8)


@each_case
def test_bifurcation_and_verdicts(case):
    model, contact = model_of(case), case["contact"]
    if case["name"] == "seasonal":
        with pytest.raises(nsfd.ModelError, match="depends on time"):
            nsfd.global_stability(model)
        return
    span = 0.8 * case["below_1"][contact], case["above_1"][contact]
    diagram = nsfd.bifurcation(model, contact, span)
    assert diagram.direction == case["bifurcation"]
    if case["bifurcation"]:
        assert ("backward" if diagram.coefficients.a > 0 else "forward") == case["bifurcation"]
        assert diagram.coefficients.b > 0
    else:
        assert diagram.coefficients is None
    assert nsfd.global_stability(model, params=case["above_1"]).verdict == "fails"
    report = nsfd.global_stability(model, params=case["below_1"])
    if (attracts := case["disease_free_attracts_below_1"]) is not None:
        assert (report.verdict == "proved") == attracts
    if report.verdict == "fails":
        assert report.witness.x != pytest.approx(report.x)
        slopes = model.replace(case["below_1"]).rhs(0, report.witness.x)
        assert abs(slopes).max() < 1e-9 * report.witness.x.max()
