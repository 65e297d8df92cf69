import numpy as np
import pytest
from papers import MODELS, REFERENCE

import nsfd


@pytest.mark.parametrize("name", MODELS)
def test_values_are_those_of_the_papers(name):
    model, reference = MODELS[name], REFERENCE["models"][name]
    assert dict(model.params) == pytest.approx(reference["params"], rel=1e-15)
    assert list(model.initial.items()) == list(reference["initial"].items())
    assert "Anguelov" in model.to_text() or "Hoang" in model.to_text()


def test_keywords_replace_parameters_and_leave_the_original():
    model = nsfd.models.seir(3, beta=1.5, initial={"I": 0.05})
    assert (model.params["beta"], model.params["alpha"], model.initial["I"]) == (1.5, 0.5, 0.05)
    assert nsfd.models.seir(3).params["beta"] == 0.75


def test_seir_takes_any_psi():
    model = nsfd.models.seir(psi="exp(k*I)", k=2)
    s, e, i, _ = x = [0.5, 0.1, 0.3, 0.1]
    assert model.rhs(0, x)[1] == pytest.approx(0.25 * s * i / np.exp(2 * i) - e)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"case": 4}, "1, 2, 3"),
        ({"beat": 1}, "'beta'"),
        ({"psi": "1\nR -> S : R"}, "one expression"),
    ],
)
def test_wrong_options_are_named(options, cause):
    with pytest.raises(nsfd.ModelError, match=cause):
        nsfd.models.seir(**options)
