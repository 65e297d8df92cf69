"""Small SBML files from short descriptions, and libRoadRunner as the judge of what they mean."""

import tempfile
from pathlib import Path

import libsbml
import numpy as np
import roadrunner

import nsfd

roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)

TIMES = np.append(0, np.linspace(0.13, 6.13, 25))
DECAY = {
    "species": {"A": 2, "B": 0.5},
    "parameters": {"k": 0.4, "p": 2},
    "reactions": ["A -> B : k*A"],
}


def math(text):
    settings = libsbml.L3ParserSettings()
    settings.setParseUnits(False)
    tree = libsbml.parseL3FormulaWithSettings(text, settings)
    assert tree is not None, libsbml.getLastParseL3Error()
    return tree


def add(create, formula=None, **values):
    element = create()
    for name, value in values.items():
        getattr(element, f"set{name[0].upper()}{name[1:]}")(value)
    if formula is not None:
        element.setMath(math(formula))
    return element


def build(species=None, parameters=None, reactions=(), rules=(), events=(), sizes=None, level=3):
    """A species is its concentration, or its attributes. A reaction is "2 A + B -> C : law", a rule
    "x = ...", "x' = ..." or "x(0) = ...", and an event (trigger, {id: formula}, options).
    The options are the attributes of the event and of its trigger, and its priority."""
    document = libsbml.SBMLDocument(*{2: (2, 4), 3: (3, 2)}[level])
    model = document.createModel()
    for name, size in (sizes or {"cell": 1}).items():
        add(model.createCompartment, id=name, size=size, constant=True)
    for name, given in (species or {}).items():
        defaults = {"compartment": model.getCompartment(0).getId(), "constant": False}
        defaults |= {"hasOnlySubstanceUnits": False, "boundaryCondition": False}
        given = given if isinstance(given, dict) else {"initialConcentration": given}
        add(model.createSpecies, id=name, **defaults | given)
    for name, value in (parameters or {}).items():
        add(model.createParameter, id=name, value=value, constant=False)
    for k, text in enumerate(reactions):
        sides, law = text.split(":")
        reaction = add(model.createReaction, id=f"R{k}", reversible=True)
        add(reaction.createKineticLaw, law)
        for side, create in zip(
            sides.split("->"), (reaction.createReactant, reaction.createProduct), strict=True
        ):
            for *count, name in filter(None, map(str.split, side.split("+"))):
                add(create, species=name, stoichiometry=float(*count or [1]), constant=True)
    for text in rules:
        left, formula = (side.strip() for side in text.split("=", 1))
        if left.endswith("(0)"):
            add(model.createInitialAssignment, formula, symbol=left[:-3])
        else:
            create = model.createRateRule if left.endswith("'") else model.createAssignmentRule
            add(create, formula, variable=left.rstrip("'"))
    for trigger, settings, *options in events:
        options = dict(*options)
        early = options.pop("useValuesFromTriggerTime", True)
        event = add(model.createEvent, useValuesFromTriggerTime=early)
        if "priority" in options:
            add(event.createPriority, str(options.pop("priority")))
        add(event.createTrigger, trigger, **{"persistent": True, "initialValue": True} | options)
        for name, formula in settings.items():
            add(event.createEventAssignment, formula, variable=name)
    return document


def simulate(text, times, names):
    runner = roadrunner.RoadRunner(text)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-10, 1e-13
    runner.integrator.maximum_num_steps = 10**6
    model = (document := libsbml.readSBMLFromString(text)).getModel()
    species = {
        each.getId() for each in model.getListOfSpecies() if not each.getHasOnlySubstanceUnits()
    }
    runner.timeCourseSelections = [f"[{name}]" if name in species else name for name in names]
    del document
    return np.array(runner.simulate(times=list(times))).T


def load(source):
    """The model of a document, or of a file's text or bytes."""
    text = source if isinstance(source, str | bytes) else libsbml.writeSBMLToString(source)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.txt")
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return nsfd.load(path)


def assert_agrees(model, text, names, times=TIMES, params=None):
    sol = nsfd.solve(model, (0, times[-1]), t_eval=times, rtol=1e-9, params=params)
    for name, expected in zip(names, simulate(text, times, names), strict=True):
        np.testing.assert_allclose(
            sol[name], expected, 1e-6, 1e-6 * abs(expected).max(), err_msg=name
        )


def check(document):
    model, source = load(document), document.getModel()
    kinds = source.getListOfSpecies(), source.getListOfParameters(), source.getListOfCompartments()
    names = [each.getId() for kind in kinds for each in kind]
    assert_agrees(model, libsbml.writeSBMLToString(document), names)
    assert nsfd.Model(model.to_text()) == model
    assert_agrees(model, model.to_sbml(), names)
    return model
