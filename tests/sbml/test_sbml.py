"""SBML in and out, against libRoadRunner and closed forms."""

import sys

import libsbml
import numpy as np
import pytest
from sbml_models import DECAY, TIMES, add, assert_agrees, build, check, load, math

import nsfd
from nsfd._expressions.operators import OPERATORS, Form, Monotonicity

CASES = {
    "stoichiometry": {
        "species": {"A": 2, "B": 1, "C": 0, "D": 0},
        "reactions": ["2 A + B -> 0.5 C + 3 D : A^2*B - 0.3*C*D", "A + C -> 2 A : A*C"],
    },
    "volumes and amounts": {
        "sizes": {"cell": 2.5, "blood": 0.4},
        "species": {
            "A": {"initialAmount": 3},
            "B": {"initialConcentration": 2, "compartment": "blood", "hasOnlySubstanceUnits": True},
            "C": {"initialConcentration": 1, "compartment": "blood"},
            "D": {"initialAmount": 2, "boundaryCondition": True},
        },
        "reactions": ["A + D -> B : cell*A*D", "B -> C : B - C"],
    },
    "rules": DECAY
    | {"rules": ["p = piecewise(A, time < 2, B/2)", "k(0) = p/5 + time", "B(0) = 2*A"]},
    "rates of change": DECAY | {"rules": ["p = rateOf(B) + R0"]},
    "a negative parameter": {
        "species": {"A": 1, "B": 1},
        "parameters": {"k": -0.3, "x": 1},
        "reactions": ["A -> : k*A", "-> B : B*sin(3*time)"],
        "rules": ["x' = k*x"],
    },
    "Gompertz above its capacity": {"species": {"A": 9}, "reactions": ["-> A : A*ln(2/A)"]},
    "periodic dosing": DECAY
    | {"reactions": ["A -> B : k*A", "-> A : piecewise(1, time - floor(time) < 0.5, 0)"]},
    "no variable": {"parameters": {"p": 0}, "rules": ["p = 2*time"]},
    "settings": DECAY
    | {
        "events": [
            ("time >= 1", {"k": "2*k", "A": "A + k"}),
            ("time > 2", {"k": "k + p", "B": "1e-12"}),
        ]
    },
    "a parameter set from the state": DECAY | {"events": [("time >= p", {"k": "A"})]},
    "a return to the start": DECAY
    | {"rules": ["p(0) = k"], "events": [("time > 1", {"k": "0"}), ("time > 3", {"k": "p"})]},
    "nested conditions": DECAY
    | {
        "rules": ["p = piecewise(1, time >= 1, 0)"],
        "events": [("p > 0.5", {"A": "3"}), ("xor(time > 3, time > 4)", {"B": "0"})],
    },
    "a short stimulus": {
        "parameters": {"V": 0},
        "rules": ["V' = piecewise(-20, time >= 5 && time <= 5.02, 0) - V"],
    },
    "an event below zero": DECAY
    | {"rules": ["p' = -p"], "events": [("time >= 2", {"p": "p - 1"})]},
    "compound triggers": DECAY
    | {
        "events": [
            ("time > 1 && time < 2 || time/2 >= p + 0.25", {"A": "A + 1"}),
            ("!(3 > time) && p == 2", {"B": "0"}),
            ("time > 4 && p == 3", {"B": "100"}),
            ("time >= 0", {"B": "100"}),
            ("time < 5", {"k": "1"}, {"initialValue": False}),
        ]
    },
}


@pytest.mark.parametrize("name", CASES)
def test_it_means_what_it_means_to_roadrunner(name):
    check(build(**CASES[name]))


def test_level_2_with_functions_and_local_parameters():
    document = build(**DECAY | {"reactions": ["A -> B : f(k, A)", "B -> : f(B, k)"]}, level=2)
    model = document.getModel()
    add(model.createFunctionDefinition, "lambda(A, k, A*k^2)", id="f")
    add(model.getReaction(0).getKineticLaw().createParameter, id="k", value=0.9)
    product = model.getReaction(0).getProduct(0)
    product.unsetStoichiometry()
    add(product.createStoichiometryMath, "p/3")
    assert check(document).params["R0_k"] == 0.9


@pytest.mark.parametrize("level", [2, 3])
def test_local_parameters_whose_new_names_clash(level):
    document = build({"A": 1, "R0_j": 1}, reactions=["A -> : j*k*R0_k*A"], level=level)
    law = document.getModel().getReaction(0).getKineticLaw()
    for name, value in {"R0_k": 2, "k": 0.1, "j": 3}.items():
        add(law.createParameter if level == 2 else law.createLocalParameter, id=name, value=value)
    assert load(document).rhs(0, [1, 1])[0] == pytest.approx(-0.6)


def test_the_rate_of_a_functions_argument():
    document = build(**DECAY, rules=["p = f(B)"])
    add(document.getModel().createFunctionDefinition, "lambda(A, rateOf(A))", id="f")
    assert nsfd.solve(load(document), (0, 1))["p"][0] == 0.8


def test_doses_in_turn_add_up_when_they_coincide():
    document = build(
        {"A": 0}, {"a": 1}, events=[("time >= a", {"A": "A + 1"}), ("time >= 2", {"A": "2 + A"})]
    )
    for event in document.getModel().getListOfEvents():
        event.setUseValuesFromTriggerTime(False)
    assert nsfd.solve(load(document), (0, 3), params={"a": [1, 2]})["A"][:, -1].tolist() == [3, 3]


def test_conversion_factors():
    document = build(**DECAY)
    document.getModel().getSpecies("B").setConversionFactor("p")
    check(document)


def test_every_function_of_mathml():
    x = "(0.1 + time/8)"
    by_argument = {
        x: "tan sec csc cot sinh cosh sech csch coth tanh",
        f"-{x}": "arcsin arccos arctan arcsinh arctanh arccsch",
        f"1 + {x}": "arccosh arcsec arccsc arccot arccoth ln log10",
    }
    formulas = [f"{f}({argument})" for argument, fs in by_argument.items() for f in fs.split()]
    formulas += [
        f"arcsech({x})",
        f"log(3, {x})",
        f"root(3, {x})",
        "factorial(ceil(time))",
        "avogadro",
    ]
    formulas += ["rem(time, 2)", "xor(time > 1, time > 2, true)", "max(time, 2, pi) + exponentiale"]
    names = dict.fromkeys((f"p{k}" for k in range(len(formulas))), 0)
    check(build(parameters=names, rules=[f"p{k} = {each}" for k, each in enumerate(formulas)]))


def test_an_output_at_an_event():
    events = [("time == 1", {"B": "7", "p": "3"}), ("time > 2", {"B": "9", "p": "4"})]
    document = build({"B": 0}, {"p": 0}, events=events)
    add(document.getModel().getEvent(0).createDelay, "0")
    for options in ({}, {"h": 0.5}):
        sol = nsfd.solve(load(document), (0, 3), t_eval=[0.5, 1, 2, 2.5], **options)
        assert sol["B"].tolist() == [0, 7, 7, 9]
        assert sol["p"].tolist() == [0, 3, 3, 4]


def test_parameters_are_swept_by_id():
    events = [("time > p", {"k": "0.1"}), ("time > 3", {"k": "0.8"})]
    given = {"sizes": {"cell": 1, "blood": 1}, "events": events}
    given["species"] = {"A": 2, "B": {"initialAmount": 1, "compartment": "blood"}}
    model = load(build(**DECAY | given))
    assert model.flows[0][:2] == ("A", "B")
    other = build(
        **DECAY | given | {"parameters": {"k": 0.2, "p": 4}, "sizes": {"cell": 1, "blood": 3}}
    )
    params = {"k": 0.2, "p": 4, "blood": 3}
    assert_agrees(model, libsbml.writeSBMLToString(other), ["A", "B", "k"], params=params)


def test_awkward_ids():
    document = build(
        {"t": 1, "if": 0}, {"lambda": 2, "pi": 3, "and": 0.5, "at": 1}, ["t -> if : 1"]
    )
    law = math("a*b*c*t*time*pi/100")
    for old, new in zip("abc", ("lambda", "pi", "and"), strict=True):
        law.renameSIdRefs(old, new)
    document.getModel().getReaction(0).getKineticLaw().setMath(law)
    model = check(document)
    sol = nsfd.solve(
        model, (0, 2), params={"pi": [1, 2], "and": 1}, initial={"t": 2}, track="t -> if"
    )
    np.testing.assert_allclose(sol["t"][:, -1], 2 * np.exp(-0.04 * np.pi * np.array([1, 2])), 1e-5)
    np.testing.assert_allclose(sol["if"], sol["t -> `if`"])
    assert {"t", "t_"} <= set(sol.to_pandas()) & set(sol.to_xarray().variables)


def test_only_a_rule_variable_that_can_go_negative_is_signed():
    assert nsfd.solve(load(build(parameters={"x": 1}, rules=["x' = 1 - x"])), (0, 1), h=0.1).ok
    model = check(build(parameters={"x": 1, "y": 0}, rules=["x' = y", "y' = -x"]))
    assert "signed: y" in model.to_text()


def test_consistency_names_the_totals_that_are_kept():
    model = load(build({"A": 2, "B": 1, "C": 0}, reactions=["A + B -> C : A*B"]))
    finding = nsfd.consistency(model, h=1)["totals"]
    assert finding.status == "fails"
    assert "keeps these totals: A + C." in finding.reason
    assert nsfd.consistency(model, "rk4", h=0.1)["totals"].kept


def refused_documents():
    for trigger, message in [
        ("A == 1", "equality between values that move"),
        ("time == k*A", "equality between values that move"),
        ("A - 1", "equality between values that move"),
    ]:
        yield build(**DECAY, events=[(trigger, {"B": "0"})]), message
    yield build(**DECAY, rules=["p = delay(A, B)"]), "a delay that varies"
    yield build(**DECAY, rules=["p = delay(A, -k)"]), "a negative delay"
    events = [("A < 1", {"k": "k + 1"})]
    yield build(**DECAY, rules=["p = delay(A, k)"], events=events), "a delay that varies"
    yield build(**DECAY, rules=["p = k", "k = p"]), "cycle"
    yield build(**DECAY, rules=["p = q"]), "'q' is used, but is not declared"
    yield build(**DECAY, rules=["p = f(1)"]), "'f' is not defined"
    document = build(**DECAY, events=[("time > 1", {"B": "0"})])
    add(document.getModel().getEvent(0).createDelay, "2")
    yield document, "has a delay"
    document = build(**DECAY)
    add(document.getModel().createAlgebraicRule, "p - A")
    yield document, "algebraic rule"
    document = build(**DECAY, level=2)
    document.getModel().getReaction(0).setFast(True)
    yield document, "fast reaction"
    document = build(**DECAY, rules=["p = f40(1)"])
    for k in range(41):
        body = f"f{k - 1}(x) + f{k - 1}(2*x)" if k else "x"
        add(document.getModel().createFunctionDefinition, f"lambda(x, {body})", id=f"f{k}")
    yield document, "the limit"
    text = libsbml.writeSBMLToString(build(**DECAY))
    yield text[: len(text) // 2], "truncated"
    yield text.replace("</model>", "</modle>"), "damaged.*line"
    yield text.replace('value="0.4"', 'value="0,4"'), "not valid SBML"
    yield text.replace("listOfReactants", "listOfReagents"), "not valid SBML"
    yield (
        text.replace("<ci> k </ci>", "<apply><abs/>" * 9000 + "<ci>k</ci>" + "</apply>" * 9000),
        "limit",
    )
    yield text.replace("<sbml", '<!DOCTYPE sbml [<!ENTITY x SYSTEM "absent.txt">]><sbml'), "entity"
    yield "\n<!DOCTYPE html><html><body><p>Sign in<br></body></html>", "HTML page"
    yield '<?xml version="1.0"?><COPASI/>', "not SBML"


@pytest.mark.parametrize(
    ("source", "message"),
    [*refused_documents()],
    ids=lambda each: str(each)[-20:] if isinstance(each, str) else "",
)
def test_what_is_refused_by_name(source, message):
    with pytest.raises(nsfd.ModelError, match=message):
        load(source)


def test_a_reactions_id_is_its_rate():
    reactions = ["A -> B : k*A", "-> B : 2", "-> B : 1/4"]
    model = load(build(**DECAY | {"reactions": reactions}))
    sol = nsfd.solve(model, (0, 1))
    np.testing.assert_allclose(sol["R0"], 0.4 * sol["A"])
    assert {*sol["R1"], *sol["R2"]} == {2, 0.25}
    assert {*model.params} == {"cell", "k", "p"}


@pytest.mark.parametrize("name", ["exp", "pi", "t", "if", "at", "when", "start", "table", "stay"])
def test_a_reaction_with_an_awkward_id(name):
    document = build(**DECAY | {"reactions": ["A -> B : exp(-k)*A*pi"]})
    document.getModel().getReaction(0).setId(name)
    assert nsfd.solve(load(document), (0, 1))[name][0] == pytest.approx(2 * np.pi * np.exp(-0.4))


def test_files_as_people_save_them():
    document = build(**DECAY)
    document.getModel().setName("Liò\n-> A : 9")
    text = libsbml.writeSBMLToString(document)
    clean = load(text)
    assert len(clean.flows) == 1
    bare, latin = text.partition("\n")[2], text.replace("UTF-8", "ISO-8859-1").encode("latin-1")
    for data in (text.encode("utf-16"), text.encode("utf-8-sig"), latin, bare, f"\r\n {text}\0"):
        assert load(data) == clean


def test_a_missing_extra_gives_the_command(monkeypatch):
    text = libsbml.writeSBMLToString(build(**DECAY))
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(ImportError, match="pip install python-libsbml"):
        load(text)


BUILT_IN = ["sir", "seir", "mseir", "malaria", "ebola", "ebola_simple", "fractional_seir", "spiral"]
INTERVENTIONS = """β = 0.5; day = 2; n = 9; S(0) = n - 1; I(0) = 1; infected: I
    S -> I : β*interp(t, [1, 4], [1, 0.3])*S*I/n*(1 < t < 5)
    I -> R : steps(t, [0, day], [1, 0.2])*I
    at day: S -> V : S/2; at day: S -> R : S/4; at -1: S -> R : S; after 3: β = 2*β(0)
    at 2: S -> R : S/8; at -1: n = 8; at -2: n = 7"""


@pytest.mark.filterwarnings("ignore:SBML has no fractional", "ignore:the model has Caputo")
@pytest.mark.parametrize("name", [*BUILT_IN, "interventions"])
def test_export(name, tmp_path):
    model = getattr(nsfd.models, name, lambda: nsfd.Model(INTERVENTIONS))()
    text, times = model.to_sbml(tmp_path / "out.xml"), TIMES * (10 if name in BUILT_IN else 1)
    document = libsbml.readSBMLFromFile(str(tmp_path / "out.xml"))
    document.checkConsistency()
    assert not document.getNumErrors(libsbml.LIBSBML_SEV_ERROR)
    assert_agrees(model, text, model.compartments, times)
    again = load(text)
    assert_agrees(again, text, model.compartments, times)
    assert (again.compartments, again.infected) == (model.compartments, model.infected)
    if name in BUILT_IN:
        assert dict(again.params) == pytest.approx(dict(model.params), rel=1e-14)
        fixed = (
            nsfd.solve(each, (0, 9), h=1, scheme="rk4" if name == "spiral" else None).x
            for each in (again, model)
        )
        np.testing.assert_allclose(*fixed, rtol=1e-11)


def use_of(row):
    """Model text that applies an operator, to arguments of both signs where it takes them."""
    x, y = "(t - 2.9)", "(1.7 - t/2.5)"
    special = {
        "sum": f"{x} - {y} + 1",
        "product": f"{x}*{y}/3",
        "power": f"(t + 1)^{y}",
        "not": f"not {x} > 0",
        "if": f"{x} if {y} > 0 else 2",
    }
    special |= {"ceil": "ceil(t/2 + 0.1)", "tan": "tan(t/10)"}  # with no window, and no pole
    if row.name in special:
        return special[row.name]
    if row.form is Form.COMPARISON:
        return f"floor(t) {row.name} 3"
    if row.form is Form.LOGIC:
        return f"{x} > 0 {row.name} {y} > 0"
    if row.form is Form.TABLE:
        return f"{row.name}(t, [1, 2, 4], [3, -1, 2])"
    if row.monotonicity is Monotonicity.RISING_FROM_ZERO:
        return f"{row.name}(t + 0.5)"
    return f"{row.name}({x})" if row.arity[0] == 1 else f"{row.name}({x}, 1.3 if t < 4 else -0.7)"


@pytest.mark.parametrize("name", OPERATORS)
def test_every_operator_goes_out_and_comes_back(name):
    model = nsfd.Model(f"A(0) = 1; y = {use_of(OPERATORS[name])}; -> A : y^2")
    text = model.to_sbml()
    document = libsbml.readSBMLFromString(text)
    document.checkConsistency()
    assert not document.getNumErrors(libsbml.LIBSBML_SEV_ERROR)
    assert_agrees(model, text, ["y", "A"])
    assert_agrees(load(text), text, ["y", "A"])


def test_an_initial_value_that_reads_another_goes_out_and_comes_back():
    model = nsfd.Model("n = 8; I(0) = n/4; S(0) = 1000 - I(0); S -> I : S*I/1000")
    again = load(text := model.to_sbml())
    assert_agrees(model, text, ["S", "I"])
    assert_agrees(again, text, ["S", "I"])
    assert nsfd.solve(again, (0, 1), params={"n": 20})["S"][0] == 995
    assert nsfd.solve(again, (0, 1), initial={"I": 7})["S"][0] == 993


def test_ids_that_are_names_of_functions():
    formula = "ceil(time)*ceil + tan(time/5)*tan + log10(time + 1)*log10 + rem(time, 2)*mod"
    parameters = {"ceil": 2, "tan": 3, "log10": 4, "mod": 5, "p": 0}
    check(build(parameters=parameters, rules=[f"p = {formula}"]))


def test_export_says_that_it_drops_a_fractional_order():
    with pytest.warns(nsfd.ModelWarning, match="leaves out the line 'order:'"):
        nsfd.models.fractional_seir().to_sbml()
