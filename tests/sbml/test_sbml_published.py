"""BioModels and the SBML Test Suite, from the folder that NSFD_SBML_DATA names."""

import csv

import numpy as np
import pytest
from shared_data import AT_HAND, FOLDER, needs_shared_data

import nsfd

INDEX = (FOLDER / "biomodels" / "index.csv").read_text("utf-8") if AT_HAND else ""
KINDS = ["events", "delays", "volumes", "comp"]
FOLDERS = ["sbml-suite", *(f"sbml-more/{kind}" for kind in KINDS)] if AT_HAND else []
CASES = [path for folder in FOLDERS for path in sorted(FOLDER.glob(f"{folder}/*.xml"))]
STIFF = sorted(FOLDER.glob("sbml-more/stiff/*.xml")) if AT_HAND else []
pytestmark = [
    needs_shared_data,
    pytest.mark.filterwarnings("ignore::nsfd.ModelWarning"),
]


def columns(path):
    names = [name.strip() for name in path.read_text().partition("\n")[0].split(",")]
    values = np.loadtxt(path, delimiter=",", skiprows=1).T
    return values[0], dict(zip(names[1:], values[1:], strict=True))


def assert_like_libroadrunner(path, span):
    peer = pytest.importorskip("roadrunner").RoadRunner(str(path))
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-10, 1e-16
    expected = peer.simulate(*span, 51)
    sol = nsfd.solve(nsfd.load(path), span, t_eval=expected["time"], rtol=1e-8)
    for column in expected.colnames[1:]:
        values = expected[column]
        np.testing.assert_allclose(sol[column.strip("[]")], values, 0, 1e-4 * values.max())


@pytest.mark.parametrize("row", list(csv.DictReader(INDEX.splitlines())), ids=lambda row: row["id"])
def test_biomodels(row):
    path, span = FOLDER / "biomodels" / f"{row['id']}.xml", (0, float(row["end_time"]))
    if row["expect"] == "state-triggered event":
        assert_like_libroadrunner(path, span)
        return
    if row["expect"] == "goes negative":
        with pytest.raises(nsfd.SolverError, match="model itself goes negative|needs more than"):
            nsfd.solve(nsfd.load(path), span, rtol=1e-8)
        return
    model, (times, expected) = nsfd.load(path), columns(path.with_suffix(".csv"))
    sol = nsfd.solve(model, (0, times[-1]), t_eval=times, rtol=1e-8)
    for name, values in expected.items():
        values = np.where(np.isnan(values), 0, values)  # 0/0 is 0 in nsfd
        peak = np.abs(values).max()
        np.testing.assert_allclose(sol[name], values, rtol=0, atol=1e-4 * peak, err_msg=name)
    again = nsfd.solve(nsfd.Model(model.to_text()), (0, times[-1]), t_eval=times, rtol=1e-8)
    np.testing.assert_array_equal(again.x, sol.x)


def test_r0_of_sidarthe():
    model = nsfd.load(FOLDER / "biomodels" / "BIOMD0000000955.xml")
    assert nsfd.r0(model) == pytest.approx(2.3782, abs=5e-5)


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.name[:5])
def test_the_sbml_test_suite(path):
    import libsbml

    lines = path.with_name(f"{path.name[:5]}-settings.txt").read_text().splitlines()
    settings = dict(line.replace(" ", "").split(":") for line in lines if ":" in line)
    times, expected = columns(path.with_name(f"{path.name[:5]}-results.csv"))
    sol = nsfd.solve(nsfd.load(path), (0, times[-1]), t_eval=times, rtol=1e-9)
    document = libsbml.readSBMLFromFile(str(path))
    if path.parent.name == "comp":  # to look up the species of submodels
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        assert document.convert(options) == libsbml.LIBSBML_OPERATION_SUCCESS
    for name, values in expected.items():
        found = sol[name]
        if species := document.getModel().getSpecies(name):
            wanted, given = (
                name in settings["amount"].split(","),
                species.getHasOnlySubstanceUnits(),
            )
            if (
                document.getModel()
                .getCompartment(species.getCompartment())
                .getSpatialDimensionsAsDouble()
                != 0
            ):
                found = found * sol[species.getCompartment()] ** (wanted - given)
        tolerances = float(settings["relative"]), float(settings["absolute"])
        np.testing.assert_allclose(found, values, *tolerances, err_msg=name)


@pytest.mark.parametrize("options", [{}, {"rtol": 1e-8, "atol": 1e-14}], ids=["defaults", "tight"])
@pytest.mark.parametrize("path", STIFF, ids=lambda path: path.stem)
def test_stiff_models_agree_with_libroadrunner(path, options):
    peer = pytest.importorskip("roadrunner").RoadRunner(str(path))
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-10, 1e-16
    peer.integrator.maximum_num_steps = 100_000
    expected = peer.simulate(0, 100, 51)
    model = nsfd.load(path)
    sol = nsfd.solve(model, (0, 100), t_eval=expected["time"], **options)
    assert sol.stats["steps"] < (15_000 if options else 100_000)
    for column in expected.colnames[1:]:
        name, values = column.strip("[]"), expected[column]
        if column != name and peer.getHasOnlySubstanceUnits(name):
            continue
        np.testing.assert_allclose(sol[name], values, 0, 1e-4 * values.max() + 1e-13, err_msg=name)
