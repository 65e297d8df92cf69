"""Lists of times, and `every`."""

import numpy as np
import pytest

import nsfd
from nsfd._compile.series import gathered

DECAY = "X -> : 0.1*X\n"
both_solvers = pytest.mark.parametrize("options", [{}, {"h": 0.7}], ids=str)


def ways_to_write(count):
    times = [3 + 7 * k for k in range(count)]
    yield f"every 7 from 3 to {times[-1]}: -> X : 2"
    yield f"at {', '.join(map(str, times[::-1]))}: -> X : 2"
    yield f"at {times}: -> X : 2"
    yield "\n".join(f"at {time}: -> X : 2" for time in times)


@both_solvers
@pytest.mark.parametrize("count", [3, 40])
def test_each_way_to_write_doses_gives_the_same_run(options, count):
    first, *others = (
        nsfd.solve(nsfd.Model(DECAY + text), (0, 300), track=["-> X"], **options)
        for text in ways_to_write(count)
    )
    assert first["-> X"][-1] == 2 * count
    for other in others:
        np.testing.assert_array_equal(other.x, first.x)
    if not options:
        ages = first.t[:, None] - (3 + 7 * np.arange(count))
        exact = (2 * np.exp(-0.1 * np.abs(ages)) * (ages >= -1e-9)).sum(axis=1)
        np.testing.assert_allclose(first["X"], exact, rtol=3e-5)


@both_solvers
def test_100_000_doses(options):
    model = nsfd.Model(DECAY + "every 0.1 from 0.1: -> X : 2")
    sol = nsfd.solve(model, (0, 10_000), track=["-> X"], **options)
    assert sol["-> X"][-1] == 200_000
    assert sol["X"][-1] == pytest.approx(2 / (1 - np.exp(-0.01)), rel=1e-2 if options else 1e-7)


@both_solvers
def test_lines_that_differ_in_numbers_are_one_series(options):
    lines = [f"at {k % 50}: S -> V : {k / 1e4}*S + {k}*v" for k in range(1, 101)]
    model = nsfd.Model("\n".join(["S(0) = 1000; v = 0.01", *lines]))
    structure = model._bound.structure
    assert (
        len(gathered(structure.pulses, structure.hybrid.delays.now)) == 2
    )  # each time is there twice
    expected = 1000
    for time in range(50):
        expected -= sum(k / 1e4 * expected + k * 0.01 for k in range(1, 101) if k % 50 == time)
    assert nsfd.solve(model, (0, 60), **options)["S"][-1] == pytest.approx(expected, rel=1e-13)


def test_a_fault_names_its_own_line_in_a_series():
    model = nsfd.Model("\n".join(["S(0) = 100", *(f"at {k}: S -> : {k}" for k in range(1, 30))]))
    with pytest.raises(nsfd.SolverError, match=r"'S -> : 14' \(line 15\) at t = 14"):
        nsfd.solve(model, (0, 50))


@both_solvers
@pytest.mark.parametrize(
    ("occasion", "span", "count"),
    [
        ("every 7", (0, 21), 4),
        ("every 7 to 13.9", (0, 21), 2),
        ("every 7", (1, 20), 2),
        ("every 0.1 from -0.3 to 0.7", (-1, 1), 11),
        ("every 1/3 from 1", (0, 11), 31),
        ("every p from p to 3*p if p > 1", (0, 21), 3),
        ("every p - 2 if p > 2", (0, 21), 0),
        ("at 1, p, 2*p + 1, 30", (0, 21), 3),
        ("after 1, 2, 21", (0, 21), 2),
        (f"at p, {', '.join(map(str, range(30)))} if p > 1", (0, 21), 23),
    ],
)
def test_how_often_it_acts(options, occasion, span, count):
    model = nsfd.Model(f"p = 2; {occasion}: -> X : 1")
    assert nsfd.solve(model, span, **options)["X"][-1] == count


@both_solvers
def test_the_period_is_swept(options):
    model = nsfd.Model("p = 1; first = 0; every p from first: -> X : t")
    params = nsfd.grid(p=[1.0, 2.5, 7.0], first=[0.0, 3.0])
    expected = [[np.arange(a, 20.001, p).sum() for a in (0, 3)] for p in (1, 2.5, 7)]
    result = nsfd.sweep(model, (0, 20), "final(X)", params=params, **options)
    np.testing.assert_allclose(result["final(X)"], expected)


@both_solvers
def test_repeated_settings(options):
    model = nsfd.Model(
        """k = 8; d = 1; -> y : k; -> x : 1
        every 2 from 2: k = k/2
        at 4: x = 50; every 2: x = 1; at 6: x = 100   # of two at one instant, the later holds
        at 4: d = 10; every 4 from 4: -> z : d          # a dose sees d before its instant"""
    )
    sol = nsfd.solve(model, (0, 8), t_eval=[4, 6, 8], **options)
    expected = {"k": [2, 1, 0.5], "y": [24, 28, 30], "x": [1, 100, 1], "z": [1, 1, 11]}
    for name, values in expected.items():
        np.testing.assert_allclose(sol[name], values)


def test_strata_have_their_own_periods():
    model = nsfd.Model(
        f"""for i in age: 1..3
        every i from 1: -> X[i] : 1; at {", ".join(map(str, range(20)))}: -> Y[i] : i"""
    )
    sol = nsfd.solve(model, (0, 7))
    assert (sol["X"][-1].tolist(), sol["Y"][-1].tolist()) == ([7, 4, 3], [8, 16, 24])
    assert r"\text{every } i \text{ from } t = 1" in model.to_latex()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("every 0: -> X : 1", "positive"),
        ("every 7 from 9 to 3: -> X : 1", "before its start"),
        ("every 7 from: -> X : 1", "cannot read this repetition"),
        ("every X: -> X : 1", "only numbers and parameters"),
        ("at 1,5: -> X : 1", "one number or two"),
        ("at 1, , 2: -> X : 1", "missing"),
        ("p = -1; every p: -> X : 1", "positive period"),
        ("every 1e-8: -> X : 1", "limit is 5,000,000"),
    ],
)
def test_wrong_repetitions(line, message):
    with pytest.raises(nsfd.ModelError, match=message):
        nsfd.solve(nsfd.Model(DECAY + line), (0, 10))


@pytest.mark.parametrize("options", [{}, {"h": 0.05}], ids=str)
def test_a_jump_within_rounding_of_an_event_is_at_its_time(options):
    months = np.arange(13)
    model = nsfd.Model(
        """every 1/12 to 1: -> V : steps(t, q)
        every 0.7 to 2.1: -> A : t >= 2.1; every 0.1 to 0.3: -> B : 0.3 < t
        at 2.5: -> X : 1; at 4.6: -> Y : X(t - 2.1)""",
        tables={"q": (months / 12, months + 1.0)},
    )
    sol = nsfd.solve(model, (0, 5), **options)
    assert [sol[name][-1] for name in "VABY"] == [91, 1, 0, 1]


@pytest.mark.parametrize("options", [{}, {"h": 0.05}], ids=str)
def test_times_that_add_up_to_zero_are_zero(options):
    model = nsfd.Model(
        "every 0.1 from -0.3: -> Y : 1; I(0) = 1; I -> J : stay(0.1); J -> R : stay(0.2)"
    )
    sol = nsfd.solve(model, (-0.3, 0), **options)
    assert (sol["Y"][-1], sol["R"][-1]) == (4, 1)
    model = nsfd.Model("every 0.7 from -2.1: -> Y : 1")
    assert nsfd.solve(model, (0, 0.05), **options)["Y"][0] == 1


def test_r0_after_a_change_that_only_a_run_follows_is_refused():
    model = nsfd.Model(
        "b = 0.3; S(0) = 1; S -> I : b*S*I; I -> R : 0.1*I; every 30 from 30: b = b/2"
    )
    assert nsfd.r0(model, t=29) == pytest.approx(3)
    for call in (lambda: nsfd.r0(model, t=65), lambda: model.rhs(65.0, np.ones(3))):
        with pytest.raises(nsfd.ModelError, match="may have changed 'b' by t = 65"):
            call()
