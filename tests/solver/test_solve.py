"""Meshes, batches and the solution object."""

import pickle

import numpy as np
import pytest
from papers import MODELS

import nsfd

DECAY = nsfd.Model("k = 0.5; n = 1; half = a/2; a(0) = n; a -> b : k*a")


@pytest.mark.parametrize(
    ("span", "h", "times"),
    [
        ((0, 1), 0.4, [0, 0.4, 0.8, 1]),
        ((0, 0.3), 0.1, [0, 0.1, 0.2, 0.3]),
        ((2, 3), 50, [2, 3]),
        ((2, 2), 1, [2]),
    ],
)
def test_the_run_ends_at_the_end(span, h, times):
    sol = nsfd.solve(DECAY, span, h=h)
    assert sol.t.tolist() == times
    np.testing.assert_allclose(sol["a"], np.cumprod([1, *(1 / (1 + 0.5 * np.diff(times)))]))


def test_outputs_are_interpolated_linearly():
    mesh = nsfd.solve(DECAY, (1, 3.3), h=0.5)
    times = [1, 1.1, 1.1, 1.4, 1.5, 1.7, 3, 3.2, 3.3]
    sol = nsfd.solve(DECAY, (1, 3.3), h=0.5, t_eval=times)
    assert sol.t.tolist() == times
    np.testing.assert_allclose(sol["a"], np.interp(times, mesh.t, mesh["a"]), rtol=1e-14)


def test_outputs_on_the_mesh_are_the_mesh_values():
    sol = nsfd.solve(DECAY, (0, 10), h=0.1, t_eval=np.linspace(0, 10, 11))
    np.testing.assert_array_equal(sol.x, nsfd.solve(DECAY, (0, 10), h=0.1).x[::10])


def test_values_broadcast():
    k, n, b = np.array([0.1, 0.2, 0.3]), np.array([[1], [2]]), np.arange(4).reshape(4, 1, 1)
    sol = nsfd.solve(DECAY, (0, 2), h=1, params={"k": k, "n": n}, initial={"b": b})
    assert sol.x.shape == (4, 2, 3, 3, 2)
    assert sol.ok.shape == (4, 2, 3)
    np.testing.assert_allclose(sol["b"][..., -1], b + n - n / (1 + k) ** 2)
    np.testing.assert_allclose(sol["k*half + t"], k[:, None] * sol["a"] / 2 + sol.t)


def test_any_layout_of_array():
    k = np.arange(1, 13, dtype=">f4").reshape(3, 4).T[::-1, ::2]
    sol = nsfd.solve(
        DECAY, (0, 1), h=1, params={"k": k}, initial=np.broadcast_to([2, 0], (4, 2, 2))
    )
    np.testing.assert_allclose(sol["a"][..., 1], 2 / (1 + k.astype(float)))


def test_a_solution_keeps_the_values_it_was_given():
    k = np.array([1.0, 2.0])
    sol = nsfd.solve(DECAY, (0, 1), h=1, params={"k": k})
    k[:] = 0
    assert pickle.loads(pickle.dumps(sol))["k"].tolist() == [[1, 1], [2, 2]]


def test_empty_batches_and_outputs():
    assert nsfd.solve(DECAY, (0, 1), h=1, params={"k": []}).x.shape == (0, 2, 2)
    assert nsfd.solve(DECAY, (0, 1), h=1, t_eval=[])["half"].shape == (0,)


def test_grid():
    sol = nsfd.solve(DECAY, (0, 1), h=1, params=nsfd.grid(n=[1, 2, 3], k=[1, 3]))
    np.testing.assert_allclose(sol["a"][..., 1], np.outer([1, 2, 3], [1 / 2, 1 / 4]))


def test_phi_serves_the_short_last_step_too_and_may_vary_by_member():
    k = np.array([0.5, 2.0])
    sol = nsfd.solve(DECAY, (0, 2.5), h=1, params={"k": k}, phi=nsfd.denominators.exponential(-k))
    np.testing.assert_allclose(sol["a"], np.exp(-k[:, None] * sol.t), rtol=1e-14)
    np.testing.assert_allclose(sol.phi, np.expm1(k) / k)


def test_a_slow_clock_is_shown():
    assert "phi/h = 0.5" in repr(nsfd.solve(DECAY, (0, 4), h=2, phi=lambda h: h / 2))


@pytest.mark.parametrize(
    ("name", "expected"),
    [("exponential", (1 - np.exp(-1)) / 2), ("tanh", np.tanh(1) / 2), ("rational", 0.25)],
)
def test_denominators(name, expected):
    make = getattr(nsfd.denominators, name)
    assert pickle.loads(pickle.dumps(make(2)))(0.5) == pytest.approx(expected)
    assert make(0)(0.5) == 0.5
    assert make(1e-13)(0.5) == pytest.approx(0.5, rel=1e-13)


@pytest.mark.parametrize("name", ["seir3", "malaria2", "ebola"])
def test_a_member_has_the_same_bits_in_any_batch(name):
    model = MODELS[name]
    swept = list(model.params)[-2]
    values = model.params[swept] * np.linspace(0.5, 1.5, 1100)

    def run(chosen, workers):
        return nsfd.solve(model, (0, 20.3), h=0.5, params={swept: chosen}, workers=workers).x

    whole = run(values, 3)
    for part in (7, slice(3, 6), slice(5, 42), slice(100, 700), slice(None, None, -1)):
        np.testing.assert_array_equal(run(values[part], 1), whole[part])


def test_new_values_do_not_rebuild_the_program(monkeypatch):
    nsfd.solve(DECAY, (0, 1), h=1)
    monkeypatch.delattr(nsfd._core, "Stepper")
    assert nsfd.solve(DECAY.replace({"k": 3}), (0, 2), h=2, params={"n": [7]})["a"][
        0, 1
    ] == pytest.approx(1)


@pytest.mark.parametrize(
    "text",
    [
        "k = 1; A(0) = 1; A -> B : k*A",
        "k = 1; A(0) = 1; A -> B : A*(t > k)",
        "k = 1; A(0) = 1; A -> B : A*(1 + sin(100*k*t))",
        "k = 1; A(0) = 1; A -> B : A; at k: -> A : 1",
    ],
)
@pytest.mark.parametrize(
    "options", [{}, {"h": 0.01}, {"h": 0.01, "scheme": "imex"}, {"h": 0.01, "scheme": "reversible"}]
)
def test_a_repeated_call_is_as_a_first_one(text, options):
    model, times = nsfd.Model(text), np.linspace(0, 2, 5)
    for k in (0.505, 1.333, [0.3, 0.7], 0.505):
        given = {"params": {"k": k}, "t_eval": times, **options}
        again, first = (nsfd.solve(m, (0, 2), **given) for m in (model, nsfd.Model(text)))
        np.testing.assert_array_equal(again.x, first.x)
        np.testing.assert_array_equal(again.t, times)
        np.testing.assert_equal(again.stats, first.stats)
        again.t[:], again.stats["scheme"] = -1, "changed"
    with pytest.raises(ValueError, match="real number"):
        nsfd.solve(model, (0j, 2), **given)
    times[1] = 0.25
    assert nsfd.solve(model, (0, 2), t_eval=times, **options).t[1] == 0.25
