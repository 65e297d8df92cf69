"""A stratified model is exported written out."""

import libsbml
import numpy as np
import pytest
from sbml_models import load, simulate
from stratified_models import EQUATIONS, EVENTS, MODELS

import nsfd

CASES = MODELS | {"equations": lambda: nsfd.Model(EQUATIONS), "events": lambda: nsfd.Model(EVENTS)}
TIMES = np.linspace(0, 3, 7)


@pytest.mark.parametrize("name", CASES)
def test_it_reads_back_and_roadrunner_agrees(name):
    model = CASES[name]()
    text = model.to_sbml()
    document = libsbml.readSBMLFromString(text)
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0
    species = document.getModel().getListOfSpecies()
    assert tuple(each.getName() for each in species) == model.compartments
    ids = [each.getId() for each in species]
    expected = nsfd.solve(model, (0, 3), t_eval=TIMES, rtol=1e-9).x.T
    np.testing.assert_allclose(simulate(text, TIMES, ids), expected, rtol=1e-6, atol=1e-8)
    again = nsfd.solve(load(text), (0, 3), t_eval=TIMES, rtol=1e-9)
    np.testing.assert_allclose([again[each] for each in ids], expected, rtol=1e-6, atol=1e-8)


def test_entries_are_parameters_with_their_present_values():
    model = MODELS["ages"]().replace({"C[child,adult]": 4.5}, {"I": [3, 2, 1]})
    again = load(model.to_sbml())
    assert again.params["C_child_adult"] == 4.5
    assert again.initial["I_child"] == 3
    assert len(again.infected) == 3


def test_a_large_model_is_refused():
    model = nsfd.Model(
        "for i, j in age\nS[i] -> I[i] : S[i]*sum(j, C[i,j]*I[j])",
        params={"C": np.ones((330, 330))},
    )
    with pytest.raises(nsfd.ModelError, match=r"SBML has no strata.*limit is 200,000"):
        model.to_sbml()
