"""Real outbreaks, against optima and profile intervals that were found with SciPy alone."""

import json

import pandas as pd
import pytest
from shared_data import FOLDER

import nsfd

FITS = FOLDER / "fits"
pytestmark = pytest.mark.skipif(not FITS.is_dir(), reason="the published fits are not at hand")


def problem_of(name):
    return json.loads((FITS / name / "problem.json").read_text("utf-8"))


@pytest.mark.parametrize("name", sorted(path.parent.name for path in FITS.glob("*/problem.json")))
def test_the_optimum_and_the_intervals(name):
    problem, data = problem_of(name), pd.read_csv(FITS / name / "data.csv")
    model = nsfd.Model(problem["model"])
    fit = nsfd.fit(model, data, problem["observe"], problem["estimate"], t0=problem["t0"])
    assert fit.log_likelihood == pytest.approx(problem["log_likelihood"], abs=1e-4)
    for name, ends in problem["intervals"].items():
        assert fit.interval(problem["derived"].get(name, name)) == pytest.approx(ends, rel=2e-3)


def test_a_file_as_its_author_saved_it():
    problem = problem_of("ebola_guinea")
    fit = nsfd.fit(
        nsfd.Model(problem["model"]),
        pd.read_csv(FITS / "ebola_guinea" / "as_published.csv"),
        {"Guinea_Cases": "poisson(I + R + D)", "Guinea_Death": "poisson(D)"},
        problem["estimate"],
        time="Date",
        t0="2013-12-02",
    )
    assert fit.log_likelihood == pytest.approx(problem["log_likelihood"], abs=1e-4)
