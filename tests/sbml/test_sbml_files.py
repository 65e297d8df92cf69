"""What SBML files leave out, declare without using, or hold in bulk."""

import re

import libsbml
import pytest
from sbml_models import DECAY, add, build, load

import nsfd
from nsfd._expressions.expression import Expr

TEXT = libsbml.writeSBMLToString(build(**DECAY, events=[("time >= 1", {"B": "0"})]))


def edited(old, new):
    text, count = re.subn(old, lambda _: new, TEXT, count=1, flags=re.S)
    assert count
    return text


def with_law(formula):
    return edited("<apply>.*?</apply>", formula)


def with_part(part):
    return edited("<listOfCompartments>", f"{part}<listOfCompartments>")


def declaring(package, text=TEXT, required="true"):
    uri = f"http://www.sbml.org/sbml/level3/version1/{package}/version1"
    return text.replace("level=", f'xmlns:p="{uri}" p:required="{required}" level=')


@pytest.mark.parametrize(
    ("name", "what"),
    [
        ("stoichiometry", "stoichiometry"),
        ("size", "size"),
        ("initialConcentration", "initial concentration"),
    ],
)
def test_nan_is_refused(name, what):
    with pytest.raises(nsfd.ModelError, match=f"the {what} of '\\w+' is NaN"):
        load(edited(f'{name}="."', f'{name}="NaN"'))


@pytest.mark.parametrize("value", ["", "yes"])
@pytest.mark.parametrize(
    "name",
    [
        "stoichiometry",
        "size",
        "initialConcentration",
        "value",
        "hasOnlySubstanceUnits",
        "boundaryCondition",
        "initialValue",
        "useValuesFromTriggerTime",
    ],
)
def test_a_value_that_cannot_be_read_is_never_passed_over(name, value):
    with pytest.raises((nsfd.ModelError, nsfd.ModelWarning)):
        load(edited(f' {name}="[^"]*"', f' {name}="{value}"'))


@pytest.mark.parametrize("number", ["<cn/>", "<cn>1,5</cn>", '<cn type="integer">1.5</cn>'])
def test_a_number_that_cannot_be_read_is_refused(number):
    with pytest.raises(nsfd.ModelError, match=r"line \d+: .* is not a (whole )?number"):
        load(with_law(number))


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ('stoichiometry="1"', "no stoichiometry for 'A' in the reaction 'R0', so it is taken as 1"),
        ('size="1"', "no size for the compartment 'cell', so it is taken as 1"),
        ('hasOnlySubstanceUnits="false"', "no 'hasOnlySubstanceUnits' for the species 'A'.*false"),
        ('boundaryCondition="false"', "no 'boundaryCondition' for the species 'A'.*false"),
        ('initialValue="true"', "no 'initialValue' for the event.*true"),
        ('useValuesFromTriggerTime="true"', "no 'useValuesFromTriggerTime' for the event.*true"),
    ],
)
def test_what_is_left_out_gives_a_warning(part, message):
    with pytest.warns(nsfd.ModelWarning, match=message):
        assert load(edited(part, "")) == load(TEXT)


@pytest.mark.parametrize(
    "text",
    [
        edited("<trigger.*</trigger>", ""),
        edited("<eventAssignment .*</eventAssignment>", '<eventAssignment variable="B"/>'),
        edited("</trigger>", "</trigger><delay/>"),
        with_part('<listOfRules><rateRule variable="p"/></listOfRules>'),
    ],
    ids=["trigger", "assignment", "delay", "rule"],
)
def test_a_formula_that_is_left_out_gives_a_warning(text):
    with pytest.warns(nsfd.ModelWarning, match="no formula for .* no effect"):
        load(text)


def test_what_is_not_needed_may_be_left_out():
    amount = {"initialAmount": 2, "hasOnlySubstanceUnits": True}
    species = {"A": amount, "B": amount | {"boundaryCondition": True}}
    document = build(species, reactions=["A -> B : A"], rules=["n(0) = 3"])
    model = document.getModel()
    model.getCompartment(0).unsetSize()
    model.getReaction(0).getProduct(0).unsetStoichiometry()
    model.getReaction(0).getReactant(0).unsetStoichiometry()
    model.getReaction(0).getReactant(0).setId("n")
    assert load(document).rhs(0, [2]).tolist() == [-6]


@pytest.mark.parametrize("level", [2, 3])
def test_a_local_parameter_with_a_functions_id(level):
    document = build({"X": 1}, reactions=["X -> : k(k)*X"], level=level)
    add(document.getModel().createFunctionDefinition, "lambda(x, 2*x)", id="k")
    law = document.getModel().getReaction(0).getKineticLaw()
    local = add(law.createParameter if level == 2 else law.createLocalParameter, id="k")
    with pytest.raises(nsfd.ModelError, match="'R0_k' is used, but has no value"):
        load(document)
    local.setValue(0.5)
    assert load(document).rhs(0, [3]).tolist() == [-3]


@pytest.mark.parametrize("package", ["comp", "distrib", "qual", "arrays", "multi", "unheard"])
def test_a_package_counts_only_if_it_is_used(package):
    assert load(declaring(package)) == load(TEXT)
    for text in (with_part("<p:listOfThings/>"), edited("<species ", '<species p:kind="x" ')):
        with pytest.raises(nsfd.ModelError, match=f"required package '{package}'"):
            load(declaring(package, text))


def test_parts_of_packages():
    clean = load(TEXT)
    assert load(declaring("comp", with_part("<p:listOfPorts/>"))) == clean
    assert load(declaring("groups", with_part("<p:listOfGroups/>"), "false")) == clean
    with pytest.raises(nsfd.ModelError, match="'listOfThings' of the required package 'comp'"):
        load(declaring("comp", with_part("<p:listOfThings/>"), "false"))
    symbol = '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/distrib/normal"/>'
    with pytest.raises(nsfd.ModelError, match="'normal' of the required package 'distrib'"):
        load(declaring("distrib", with_law(f"<apply>{symbol}<cn>0</cn><cn>1</cn></apply>")))


@pytest.mark.parametrize(("operator", "rate"), [("plus", 5000), ("times", 1)])
def test_the_longest_formula_takes_work_in_proportion(operator, rate, monkeypatch):
    def law(count):
        return with_law(f"<apply><{operator}/>{'<ci>A</ci>' * count}</apply>")

    operands, create = [], Expr.__init__

    def counting(self, *args, **options):
        create(self, *args, **options)
        operands.append(len(self.args))

    monkeypatch.setattr(Expr, "__init__", counting)
    assert load(law(5000)).rhs(0, [1, 0]).tolist() == [-rate, rate]
    assert sum(operands) < 50 * 5000
    with pytest.raises(nsfd.ModelError, match="more than 5,000 terms"):
        load(law(5001))


@pytest.mark.parametrize(
    "part",
    [
        '<notes><img xmlns="http://www.w3.org/1999/xhtml" src="BULK"/></notes>',
        '<annotation><x xmlns="urn:x"><![CDATA[BULK]]></x></annotation>',
        "<!--BULK-->",
        "<?tool BULK?>",
    ],
)
def test_libsbml_is_spared_the_bulk(part, monkeypatch):
    sizes, read = [], libsbml.readSBMLFromString
    monkeypatch.setattr(
        libsbml, "readSBMLFromString", lambda text: sizes.append(len(text)) or read(text)
    )
    assert load(with_part(part.replace("BULK", "a" * 10**6))) == load(TEXT)
    assert sizes[0] == sizes[1]


def test_a_message_has_the_files_own_line_number():
    text = with_part("<!--\n\n--><notes>\n</notes>").replace('value="0.4"', 'value="0,4"')
    line = text[: text.index("0,4")].count("\n") + 1
    with pytest.raises(nsfd.ModelError, match=f"line {line} is not valid"):
        load(text)


def test_an_empty_function_that_stands_for_rate_of():
    document = build(**DECAY, rules=["p = slope(B)"])
    function = add(document.getModel().createFunctionDefinition, "lambda(x, NaN)", id="slope")
    function.setAnnotation(
        '<s xmlns="urn:s" definition="http://en.wikipedia.org/wiki/Derivative"/>'
    )
    assert nsfd.solve(load(document), (0, 1))["p"][0] == 0.8
