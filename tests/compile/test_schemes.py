"""Every scheme against the papers, its order and its guarantees."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from papers import MODELS, REFERENCE
from random_models import RATES, random_models
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import erfcx

import nsfd
from nsfd import denominators, schemes
from nsfd._compile.methods import REGISTRY, method_of
from nsfd._compile.schemes import Caputo, GaussSeidel, Theta, Weighted

pytestmark = pytest.mark.filterwarnings("ignore:the clock is slow")
VARIANTS = {
    "weighted": [Weighted(0, 1), Weighted(0, 0), Weighted(0.5, 0.5), Weighted(1, 0.3)],
    "theta": [Theta(0), Theta(0.5), Theta(0.5, stages=1), Theta(1, stages=1)],
    "caputo": [Caputo(0.7)],
}
SCHEMES = [scheme for name in REGISTRY for scheme in VARIANTS.get(name, [name])]
LINEAR = nsfd.Model("a(0) = 1; b(0) = 2; -> a : 1; a -> b : 2*a; b -> a : b; b -> c : 0.5*b")


def plain(h):
    return h


@pytest.mark.parametrize(
    "run", REFERENCE["runs"], ids=lambda run: f"{run['model']}-{run['scheme']}"
)
def test_runs_of_the_papers(run):
    scheme = eval(run["scheme"], vars(schemes)) if "(" in run["scheme"] else run["scheme"]
    phi = (
        "auto"
        if run["phi"] in (None, run["h"]) and not isinstance(scheme, Weighted)
        else lambda h: run["phi"]
    )
    sol = nsfd.solve(
        MODELS[run["model"]], (0, run["h"] * run["steps"]), h=run["h"], scheme=scheme, phi=phi
    )
    np.testing.assert_allclose(sol.x[-1], run["final"], rtol=1e-9)


@pytest.mark.parametrize(
    "scheme", [scheme for scheme in SCHEMES if scheme not in ("exact", Caputo(0.7))], ids=str
)
@settings(max_examples=6)
@given(random_models(closed=False, amounts=(0.3, 0.5, 1.0), largest=4))
def test_stated_order(scheme, random):
    random.flows.append(("x0", "x1", "x0*x1*(2 + sin(3*t))"))
    model = random.as_flows()
    order = method_of(model._bound.programs, scheme).order
    exact = solve_ivp(
        model.rhs, (0, 0.5), list(model.initial.values()), "DOP853", rtol=3e-14, atol=1e-16
    ).y[:, -1]
    steps = [2**-7, 2**-8] if order > 3 else [2**-11, 2**-12]
    errors = [
        np.linalg.norm(nsfd.solve(model, (0, 0.5), h=h, scheme=scheme, phi=plain).x[-1] - exact)
        for h in steps
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
@settings(max_examples=12)
@given(st.data(), st.sampled_from([1e-3, 0.5, 30, 1e4]))
def test_stated_guarantees(scheme, data, h):
    model = data.draw(
        random_models(rates=RATES[:1] if scheme == "exact" else RATES[:4], largest=5)
    ).as_flows()
    method = method_of(model._bound.programs, scheme)
    promises_sign = method.positive or method.name in ("imex", "weighted")
    options = {"h": h} if promises_sign else {"h": 1e-3, "phi": plain}
    labels = list(dict.fromkeys(f"{flow.source} -> {flow.target}" for flow in model.flows))
    sol = nsfd.solve(
        model,
        (0, (20 if method.conservative else 3) * options["h"]),
        scheme=scheme,
        track=labels,
        **options,
    )
    assert sol.x.min() >= 0 or not promises_sign
    if method.conservative:
        # A scheme that subtracts loses the rounding of h times a flow in each of the 20 steps.
        rounding = 0 if method.positive else 20 * options["h"] * np.finfo(float).eps
        np.testing.assert_allclose(sol.x.sum(axis=1), sol.x[0].sum(), rtol=1e-12 + rounding)
        for name in model.compartments:
            net = [sol[label] * (label.endswith(name) - label.startswith(name)) for label in labels]
            np.testing.assert_allclose(
                sol[name] - sol[name][0], sum(net), atol=1e-9 * (1 + np.abs(net).max())
            )


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
def test_members_are_independent_and_equilibria_are_fixed(scheme):
    model = LINEAR.replace(initial=[1.5, 2, 0]) if scheme == "exact" else MODELS["seir3"]
    rest = model.initial.values() if scheme == "exact" else REFERENCE["facts"]["seir3"]["endemic"]
    starts = np.array(list(rest)) * np.linspace(1, 0.5, 40)[:, None]
    options = {"h": 0.3, "scheme": scheme, "phi": "auto" if scheme == "exact" else plain}
    x = nsfd.solve(model, (0, 10), initial=starts, **options).x
    np.testing.assert_array_equal(
        x[17], nsfd.solve(model, (0, 10), initial=starts[17], **options).x
    )
    np.testing.assert_allclose(x[0, -1, :2], starts[0, :2], rtol=1e-12)


def test_jacobi_and_gauss_seidel_by_their_formulas():
    model = nsfd.Model("b(0) = 2; a(0) = 1; a -> b : 3*a*b; -> b : a; b -> : b")
    a = 1 / (1 + 6)

    def step(scheme):
        return nsfd.solve(model, (0, 1), h=1, scheme=scheme).x[1].tolist()

    assert step("jacobi") == step(GaussSeidel(["b", "a"])) == pytest.approx([(2 + 6 + 1) / 2, a])
    assert step("gauss-seidel") == pytest.approx([(2 + 6 * a + a) / 2, a])


@pytest.mark.parametrize(("scheme", "lowest"), [("euler", -0.919), ("heun", -0.918)])
def test_classical_schemes_return_their_negative_values(scheme, lowest):
    assert nsfd.solve(MODELS["seir1"], (0, 45), h=1.5, scheme=scheme).x.min() == pytest.approx(
        lowest, abs=1e-3
    )


@pytest.mark.parametrize("h", [1e-3, 0.7, 400])
def test_exact_with_a_singular_matrix(h):
    sol = nsfd.solve(LINEAR, (0, 2.5 * h), h=h, scheme="exact")
    augmented = np.array([[-2, 1, 0, 1], [2, -1.5, 0, 0], [0, 0.5, 0, 0], [0, 0, 0, 0]])
    np.testing.assert_allclose(
        sol.x, [(expm(t * augmented) @ [1, 2, 0, 1])[:3] for t in sol.t], rtol=1e-11
    )


def test_exact_keeps_totals_and_slow_decay_beside_fast_rates():
    model = nsfd.Model("a(0) = 1; a -> b : 1e9*a; b -> a : b; c(0) = 1; c -> : 1e-8*c")
    sol = nsfd.solve(model, (0, 1e8), h=1e6, scheme="exact")
    np.testing.assert_allclose(sol["a + b"], 1, rtol=1e-13)
    np.testing.assert_allclose(sol["c"], np.exp(-1e-8 * sol.t), rtol=1e-11)


@pytest.mark.parametrize("scheme", [Weighted(0.5, 0.5), Theta(0.5)], ids=str)
def test_newton_at_a_point_with_no_slope(scheme):
    model = nsfd.Model("S(0) = 1; S -> I : 3*S*sqrt(I); I -> S : I")
    assert nsfd.solve(model, (0, 1), h=0.1, scheme=scheme).x[-1].tolist() == [1, 0]


@pytest.mark.parametrize("size", [2, 70])
def test_a_zero_pivot_or_a_dense_system_goes_to_a_pivoted_solve(size):
    matrix = np.random.default_rng(0).normal(size=(size, size)).round(3)
    np.fill_diagonal(matrix, 1)
    lines = [
        f"x{i}' = " + " + ".join(f"{matrix[i, j]}*x{j}" for j in range(size)) for i in range(size)
    ]
    starts = np.random.default_rng(1).uniform(size=(3, size))
    sol = nsfd.solve(
        nsfd.Model("\n".join([*lines, "signed: x0"])),
        (0, 1),
        h=1,
        scheme=Theta(1),
        phi=plain,
        initial=starts,
    )
    np.testing.assert_allclose(
        sol.x[:, 1], np.linalg.solve(np.eye(size) - matrix, starts.T).T, rtol=1e-9
    )


@pytest.mark.parametrize(
    ("text", "scheme", "cause"),
    [
        ("x(0) = 1; x -> y : 3*x", "imex", "'x' would become negative.*t = 0.*smaller h"),
        ("x(0) = 1; x -> y : 3*x", Weighted(0.5, 0.5), "'x' would become negative"),
        ("x(0) = 1; x' = 1 + x^2", Theta(1), "t = 0.*Newton.*smaller h"),
        ("x(0) = 1; x' = x", Theta(1), "singular"),
        ("k = -1; x(0) = 1; x -> y : k*x", "rk4", "negative rate"),
    ],
)
def test_a_broken_promise_is_an_error(text, scheme, cause):
    with pytest.raises(nsfd.SolverError, match=cause):
        nsfd.solve(nsfd.Model(text), (0, 5), h=1, scheme=scheme, phi=plain)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Weighted(2, 0), "between 0 and 1"),
        (lambda: Theta(0.5, stages=3), "1 or 2"),
        (lambda: Caputo(0), "above 0"),
        (lambda: GaussSeidel(["S", "S", "I"]), "each compartment once"),
        (lambda: "exact", "linear.*S -> I"),
        (lambda: Weighted, "unknown scheme"),
    ],
)
def test_wrong_schemes(make, cause):
    with pytest.raises(ValueError, match=cause):
        nsfd.solve(MODELS["sir"], (0, 1), h=1, scheme=make())


class TestReversible:
    SEIRS = nsfd.models.mass_action(
        [[0, 0, -0.05, 0], [0, 0, 0.05, 0], [0] * 4, [0] * 4],
        [[-0.02, 0, 0, 0.01], [0, -0.52, 0, 0], [0, 0.5, -0.32, 0], [0, 0, 0.3, -0.03]],
        [2, 0, 0, 0],
        names="SEIR",
        initial=[90, 0, 10, 0],
    )

    @pytest.mark.parametrize(
        "model", [SEIRS, MODELS["seir3"], nsfd.models.cycle()], ids=["quadratic", "other", "signed"]
    )
    def test_a_step_back_returns(self, model):
        ahead = nsfd.solve(model, (0, 0.6), h=0.2, scheme="reversible")
        back = nsfd.solve(model, (0.6, 0), h=-0.2, scheme="reversible", initial=ahead.x[-1])
        np.testing.assert_allclose(back.x[::-1], ahead.x, atol=1e-12)
        np.testing.assert_allclose(back.t[::-1], ahead.t, atol=1e-15)

    @pytest.mark.parametrize("model", [MODELS["sir"], SEIRS])
    def test_the_domain_and_its_manifolds_hold_up_to_the_bound(self, model):
        bound = nsfd.consistency(model, "reversible", h=0.1).step_bound
        starts = 100 * np.random.default_rng(0).dirichlet(
            np.full(len(model.compartments), 0.2), 300
        )
        starts[:100] *= 0.6
        starts[:50, 1:-1] = 0
        x = nsfd.solve(model, (0, 200 * bound), h=bound, scheme="reversible", initial=starts).x
        assert x.min() >= 0
        assert not x[:50, :, 1:-1].any()
        assert x[:100].sum(axis=-1).max() < 100
        np.testing.assert_allclose(x[100:].sum(axis=-1), 100, rtol=1e-12)
        with pytest.warns(nsfd.ModelWarning, match="past the bound"):
            nsfd.solve(model, (0, 30), h=3, scheme="reversible")

    def test_the_bound_of_the_paper(self):
        assert nsfd.consistency(MODELS["sir"], "reversible", h=0.1).step_bound == pytest.approx(
            REFERENCE["facts"]["sir"]["step bound"]
        )


class TestCaputo:
    @pytest.mark.parametrize("q", [0.02, 0.3, 0.8, 0.999])
    def test_the_fast_memory_is_the_direct_sum(self, q):
        steps, h = 9000, 0.05
        c = q * np.cumprod([1, *((nu - 1 - q) / nu for nu in range(2, steps + 1))])
        x, rest = np.ones(steps + 1), 1 - np.cumsum(c)
        for n in range(steps):
            x[n + 1] = (c[n::-1] @ x[: n + 1] + rest[n]) / (1 + h**q * 2)
        sol = nsfd.solve(
            nsfd.Model("x(0) = 1; x -> y : 2*x"), (0, steps * h), h=h, scheme=Caputo(q)
        )
        np.testing.assert_allclose(sol["x"], x, rtol=1e-9 if q < 0.9 else 1e-8, atol=1e-13)

    def test_decay_converges_to_the_mittag_leffler_function(self):
        model = nsfd.Model("x(0) = 1; x -> : x")
        errors = [
            nsfd.solve(model, (0, 2), h=h, scheme=Caputo(0.5))["x"][-1] - erfcx(2**0.5)
            for h in (2e-3, 1e-3)
        ]
        assert np.log2(errors[0] / errors[1]) == pytest.approx(1, abs=0.05)

    def test_order_one_is_implicit_and_the_end_is_met(self):
        runs = [
            nsfd.solve(MODELS["seir3"], (0, 5.2), h=0.5, scheme=scheme)
            for scheme in (Caputo(1), "implicit", Caputo(0.9))
        ]
        np.testing.assert_array_equal(runs[0].x, runs[1].x)
        assert runs[2].t[-1] == 5.2

    def test_the_fractional_threshold(self):
        beta, sigma, gamma, mu = np.array([0.75, 0.2, 1 / 7, 0.1]) ** 0.6
        assert nsfd.r0(nsfd.models.fractional_seir(0.6, 3)) == pytest.approx(
            beta * sigma / (sigma + mu) / (gamma + mu)
        )


class TestDenominators:
    @pytest.mark.parametrize("run", REFERENCE["runs"][:6], ids=lambda run: run["scheme"])
    def test_auto_gives_those_of_the_paper(self, run):
        scheme = eval(run["scheme"], vars(schemes)) if "(" in run["scheme"] else run["scheme"]
        assert nsfd.solve(MODELS["mseir"], (0, 10), h=10, scheme=scheme).phi == pytest.approx(
            run["phi"], rel=1e-11
        )

    def test_auto_is_for_each_member(self):
        beta, total = np.array([0.1, 0.3, 2]), np.array([[1], [3]])
        sol = nsfd.solve(
            MODELS["mseir"],
            (0, 1),
            h=1,
            scheme=Weighted(0, 0),
            params={"beta": beta},
            initial={"s": total - 0.8},
        )
        q = np.maximum(beta * total, 1 / 7 + 1 / 14600)
        np.testing.assert_allclose(sol.phi, -np.expm1(-q) / q)

    def test_a_slow_clock_is_warned_of(self):
        with pytest.warns(nsfd.ModelWarning, match="phi/h = 0.0346"):
            sol = nsfd.solve(MODELS["spiral"], (0, 2), h=2, scheme=Theta(0))
        assert sol.phi == pytest.approx(
            0.9 / REFERENCE["facts"]["spiral"]["q for elementary stability"]
        )

    def test_an_empty_compartment_is_bounded_by_its_total_with_a_counter(self):
        model = nsfd.Model("c(0) = 2; x -> c : 0.1*x^2")
        totals = np.array([2, 3])
        phi = nsfd.solve(model, (0, 1), h=0.5, scheme=Weighted(0, 0), initial={"c": totals}).phi
        np.testing.assert_allclose(phi, -np.expm1(-0.1 * totals * 0.5) / (0.1 * totals))

    def test_a_rate_without_a_bound_asks_for_phi(self):
        with pytest.raises(nsfd.ModelError, match="phi="):
            nsfd.solve(nsfd.Model("x' = x - x*y; y' = x*y - y"), (0, 1), h=1, scheme=Weighted(0, 0))

    @pytest.mark.parametrize("scheme", ["euler", "rk4"])
    def test_stable_keeps_an_endemic_state(self, scheme):
        model, endemic = MODELS["sir"].replace(initial=[6.5, 5.8, 87.7]), [6.4, 5.85, 87.75]
        assert not nsfd.consistency(model, scheme, h=500)["local stability"].kept
        np.testing.assert_allclose(
            nsfd.solve(model, (0, 5e6), h=500, scheme=scheme, phi="stable").x[-1], endemic
        )

    def test_the_rules_of_the_papers(self):
        runs = {
            run["model"]: run
            for run in REFERENCE["runs"]
            if run["scheme"] in ("implicit", "gauss-seidel")
        }
        assert denominators.malaria(MODELS["malaria2"])(20) == pytest.approx(
            runs["malaria2"]["phi"]
        )
        assert denominators.ebola(MODELS["ebola"])(2) == pytest.approx(runs["ebola"]["phi"])
        assert denominators.ebola(MODELS["ebola_simple"], Weighted(0.5, 0.5)).q == pytest.approx(
            1.79 / 2 + 6
        )
        assert 1 / denominators.seir(MODELS["seir2"]).q == pytest.approx(
            REFERENCE["facts"]["seir2"]["phi bound for global stability"]
        )
        assert denominators.wedge(MODELS["spiral"], 0.25).q == pytest.approx(4 * 26**0.5)
        assert denominators.threshold([[-2, 1], [1, -2]]).q == pytest.approx(1)
        sol = nsfd.solve(
            MODELS["sir"], (0, 90), h=30, initial=[1, 1, 0], phi=denominators.conservation(0.02)
        )
        np.testing.assert_allclose(sol["N"], 100 - 98 * np.exp(-0.02 * sol.t))

    @pytest.mark.parametrize(
        ("model", "q"), [(nsfd.models.spiral(), 64), (nsfd.models.cycle(), 52)]
    )
    def test_dissipativity(self, model, q):
        constants = nsfd.models.dissipative_constants(model)
        phi = denominators.dissipative(**constants)
        x = nsfd.solve(model, (0, 1e4), h=10, scheme=Theta(0), phi=phi).x
        assert phi.q == q
        assert np.linalg.norm(x[500:], axis=1).max() <= denominators.absorbing_radius(**constants)
