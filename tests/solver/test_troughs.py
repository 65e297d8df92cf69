"""Adaptive runs in which a compartment gets too small to follow."""

import numpy as np
import pytest

import nsfd

DECAY = "A(0) = 1; A' = -A; L' = 0.001*A - L"
# While I is small, log I = t^2/(2T) - t, which is least at T and back to 0 at 2T.
TROUGH = "T = 2000; I(0) = 1; -> I : t/T*I; I -> : I*(1 + 1e-9*I)"
RECOVERY = """
    T = 4000; S(0) = 0; I(0) = 0.01; A(0) = 1; A -> : 5*A
    -> S : 1/T; S -> E : S*I; E -> I : 2*E; I -> : I
"""
STIFF = "; u(0) = 1; u -> w : 1e6*u; w -> u : 1e6*w"
METHODS = [("", None), (STIFF, None), ("", "mprk43"), ("", "mprk22")]
each_method = pytest.mark.parametrize(("extra", "scheme"), METHODS)


@each_method
@pytest.mark.parametrize("size", [1, 1e12, 1e-30])
def test_a_decay_is_followed_until_it_is_zero(extra, scheme, size):
    model, times = nsfd.Model(DECAY + extra), np.linspace(0, 1000, 20_001)
    sol = nsfd.solve(model, (0, 1000), scheme=scheme, initial={"A": size}, t_eval=times, rtol=1e-4)
    a, late = sol["A"], sol["L"][100:]
    assert (np.diff(a) <= 0).all()
    assert (np.diff(late) <= 0).all()
    assert a[-1] == late[-1] == 0
    assert a[a > 0].min() < 1e-265
    np.testing.assert_allclose(a[a > 0], size * np.exp(-times[a > 0]), rtol=0.2)
    both = (late > 0) & (a[100:] > 0)
    np.testing.assert_allclose(late[both] / a[100:][both], 0.001 * times[100:][both], rtol=0.05)


def test_summaries_of_a_decay():
    result = nsfd.sweep(nsfd.Model(DECAY), (0, 1000), ["final(A)", "min(A)", "max(L)"])
    assert result["final(A)"] == result["min(A)"] == 0
    assert result["max(L)"] == pytest.approx(0.001 / np.e, rel=1e-5)


def test_a_decay_beside_slower_ones_never_rises():
    model = nsfd.Model(f"{DECAY}; B(0) = 1; B' = -0.9*B; F' = B - 50*F")
    sol = nsfd.solve(model, (0, 1000), t_eval=np.linspace(10, 1000, 5000))
    assert (np.diff(sol.x, axis=0) <= 0).all()


@each_method
@pytest.mark.parametrize(("text", "end"), [(TROUGH, 4000), (RECOVERY, 12_000)])
@pytest.mark.parametrize("atol", [None, 1e-12])
def test_a_wave_after_too_deep_a_trough_is_not_silent(text, end, extra, scheme, atol):
    with pytest.warns(nsfd.ModelWarning, match="'[EI]' is too small to follow"):
        nsfd.solve(
            nsfd.Model(text + extra), (0, end), scheme=scheme, atol=atol, rtol=1e-3, t_eval=[end]
        )


@pytest.mark.parametrize(
    "text", [f"{TROUGH}; signed: z; z' = -1", "I(0) = 1e-300; -> I : I*(1 - I)"]
)
def test_other_ways_to_be_below_the_floor(text):
    with pytest.warns(nsfd.ModelWarning, match="'I' is too small to follow"):
        nsfd.solve(nsfd.Model(text), (0, 3990))


@pytest.mark.parametrize(
    ("text", "end", "final"),
    [
        (TROUGH.replace("2000", "1250"), 2500, 1),  # down to 1e-271
        (TROUGH, 2500, 0),  # growing, but still far below the floor
        (f"{TROUGH}; at 2500: -> I : 1e-100", 3000, 1e-100 * np.exp(187.5)),
        ("I(0) = 1; -> I : (1 + cos(t/10))*I; I -> : 1.3*I", 4000, 0),
        ("A(0) = 1; A -> : A; I(0) = 0; -> I : I", 1000, 0),
    ],
)
def test_a_trough_that_does_no_harm_gives_no_warning(text, end, final):
    sol = nsfd.solve(nsfd.Model(text), (0, end), rtol=1e-8)
    assert sol["I"][-1] == pytest.approx(final, rel=1e-4, abs=0)


def test_a_batch_and_a_resumed_sweep_name_the_member(tmp_path):
    model, params = nsfd.Model(TROUGH), {"T": [5000, 2000]}
    with pytest.warns(nsfd.ModelWarning, match=r"member 1 of the batch \(T = 2000\)"):
        nsfd.solve(model, (0, 4000), params=params)
    for resumed in (0, 2):
        with pytest.warns(nsfd.ModelWarning, match="too small to follow.*member 1 of the batch"):
            result = nsfd.sweep(
                model, (0, 4000), "final(I)", params=params, chunk_size=1, checkpoint=tmp_path
            )
        assert (result.stats["resumed"], result.ok.all()) == (resumed, True)


@pytest.mark.parametrize(("reopening", "end"), [(300, 3650), (300, 20_000), (1000, 2000)])
def test_a_wave_that_rises_between_two_of_the_times_examined(reopening, end):
    model = nsfd.Model(
        f"""S(0) = 0.99; I(0) = 0.01; I -> R : I; R -> S : 0.01*R
        S -> I : (5 if t < 20 or t > {reopening} else 0)*S*I"""
    )
    with pytest.warns(nsfd.ModelWarning, match="too small to follow"):
        nsfd.solve(model, (0, end), atol=1e-9)


def test_an_early_switch_is_no_dip_for_what_is_still_filling(monkeypatch):
    monkeypatch.setattr("nsfd._solver.troughs._examine", lambda *_: pytest.fail("a second run"))
    model = nsfd.Model("a(0) = 1; a -> b : a*(1 + (t > 1e-9)); b -> c : b/10")
    assert nsfd.solve(model, (0, 1), atol=1e-12)["a"][-1] == pytest.approx(np.exp(-2), rel=1e-5)
