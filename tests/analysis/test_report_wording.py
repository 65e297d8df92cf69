"""A printed report agrees with its verdict, and shows what was only tested as that."""

import nsfd

LOGISTIC = nsfd.Model("N' = N*(1 - N); N(0) = 0.1")
BACKWARD = nsfd.Model("""
    -> S : 16;  S -> : 0.1*S;  I -> : 0.42*I;  S(0) = 100;  I(0) = 20
    S -> I : 0.01*S*I/(1 + 0.01*I);  I -> : 2*I/(1 + 2*I)
""")


def test_an_unpromised_property_is_no_failure_beside_ok():
    report = nsfd.consistency(nsfd.models.sir(), h=1)
    finding = report["reversibility"]
    assert report.ok and (finding.status, finding.kept) == ("fails", False)
    assert "reversibility [not promised]" in str(report)
    assert "fails" not in str(report) + report._repr_html_()


def test_a_promised_property_still_fails():
    report = nsfd.consistency(LOGISTIC, "reversible", h=0.1, phi=nsfd.denominators.exponential(1))
    assert not report.ok and report["reversibility"].label == "fails"
    assert "Lost at this step size: reversibility." in str(report)


def test_what_was_sampled_does_not_read_as_a_theorem():
    report = nsfd.consistency(nsfd.models.seir(1), "rk4", h=0.01)
    assert report["sign"].status == "sampled"
    assert str(report["sign"]).startswith("sign [sampled] Tested, but not proved:")
    assert report["sign"].reason.startswith("No proof was found.")
    assert "holds" not in str(report["sign"])
    assert "Tested, but not proved: sign" in str(report).partition("\nsign [")[0]


def test_an_unmet_hypothesis_and_a_counterexample_are_in_words():
    report = nsfd.global_stability(BACKWARD)
    assert report.verdict == "fails"
    assert (report["H5"].status, report["H5"].label) == ("fails", "not met")
    assert f"I = {report.witness['I']:.4g}), which is stable." in report.reason
