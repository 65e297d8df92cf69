"""The indexed form of a stratified model, held against the same model written out."""

import itertools
import re
import zlib

import numpy as np
import pytest
from matplotlib.figure import Figure
from stratified_models import EQUATIONS, EVENTS, MODELS, ODD_LABELS

import nsfd
from nsfd._compile.methods import method_of
from nsfd._compile.schemes import Caputo
from nsfd._display.indexed_rows import right_side
from nsfd._display.indexed_updates import indexed_updates
from nsfd._display.updates import update_equations
from nsfd._expressions.contraction import written_out
from nsfd._expressions.expression import Expr, number
from nsfd._expressions.latex import label_latex, name_latex
from nsfd._structure.indexed_form import IndexedForm
from nsfd._structure.strata import quoted

INDEX = re.compile(r"\{([\w']+)([-+]\d+)?\}(?=[],])")


class Reader:
    """Reads an indexed formula as a mathematician would, with `known` for the flat names."""

    def __init__(self, form, known):
        self.form, self.known = form, known

    def position(self, leaf, at):
        if index := INDEX.search(leaf.name):
            return at[index[1]] + int(index[2] or 0)
        label = leaf.name[1:-1].strip('"')
        return next(d.positions[label] for d in self.form.indices.values() if label in d.positions)

    def holds(self, test, at):
        if test.op == "or":
            return any(self.holds(each, at) for each in test.args)
        left = self.position(test.args[0], at)
        if test.op == "in":
            return 0 <= left < len(self.form.strata.dimensions[test.args[1].name])
        return (left == self.position(test.args[1], at)) == (test.op == "==")

    def leaf(self, name, at):
        family = name.partition("[")[0]
        while index := INDEX.search(name):
            dimension, k = self.form.indices[index[1]], at[index[1]] + int(index[2] or 0)
            if not 0 <= k < len(dimension):
                return 0.0
            if family in ("", dimension.name):
                return dimension.values[k]
            name = name.replace(index[0], dimension.quoted[k], 1)
        for dimension in self.form.indices.values():
            if (label := name.strip('"')) in dimension.positions:
                return dimension.values[dimension.positions[label]]
        if family == "M" and name not in self.form.structure.parameters:  # outside its pattern
            return 0.0
        return self.known(name)

    def __call__(self, node, at):
        if node.name or not node.args:
            return self.leaf(node.name, at) if node.name else node.value
        if node.op == "dot":
            return self(written_out(node), at)
        if node.op == "indicator":
            return float(self.holds(node.args[0], at))
        if node.op == "over":
            under, term = node.args
            index = INDEX.search((under.args[0] if under.args else under).name)[1]
            places = (at | {index: k} for k in range(len(self.form.indices[index])))
            return sum(self(term, p) for p in places if not under.args or self.holds(under, p))
        if any(arg.op == "indicator" and not self(arg, at) for arg in node.args):
            return 0.0
        return Expr(node.op, [number(self(arg, at)) for arg in node.args], node.signs).value


def strata_of(form, name):
    head = form.heads[name]
    for position in itertools.product(*(range(len(place.dimension)) for place in head)):
        yield {place.index_name: k for place, k in zip(head, position, strict=True)}


@pytest.mark.parametrize("name", MODELS)
def test_the_indexed_equations_are_the_models(name):
    model = MODELS[name]()
    structure = model._bound.structure
    form, x = IndexedForm(structure), np.random.default_rng(0).random(len(model.compartments))
    values = {"t": 0.4, **structure.parameters, **dict(zip(model.compartments, x, strict=True))}
    read = Reader(
        form, lambda n: values[n] if n in values else read(structure.symbols[n].args[0], {})
    )
    sides = [read(right_side(form, n), at) for n in form.heads for at in strata_of(form, n)]
    np.testing.assert_allclose(sides, model.rhs(0.4, x), rtol=1e-12)


@pytest.mark.parametrize(
    "scheme", ["implicit", "euler", "rk4", "mprk22", "mprk43", Caputo(0.6)], ids=str
)
@pytest.mark.parametrize("name", MODELS)
def test_the_indexed_scheme_is_the_one_written_out(name, scheme):
    model = MODELS[name]()
    structure, method = model._bound.structure, method_of(model._bound.programs, scheme)
    form = IndexedForm(structure)
    equations, _ = indexed_updates(form, method)
    read = Reader(form, lambda name: 0.5 + zlib.crc32(name.encode()) / 2**32)
    indexed = [
        [read(side, at) for side in equation]
        for equation, name in zip(equations, itertools.cycle(form.heads))
        for at in strata_of(form, name)
    ]
    flat = [[read(side, {}) for side in each] for each in update_equations(structure, method)]
    np.testing.assert_allclose(indexed, flat, rtol=1e-11, atol=1e-13, equal_nan=False)


def test_how_ages_are_printed():
    model = MODELS["ages"]()
    for part in (
        r"\frac{dS_{i}}{dt} &= \mathbf{1}_{i-1 \in \mathrm{age}}\,\frac{S_{i-1}}{w_{i-1}}",
        r"\mathbf{1}_{i = \mathrm{child}}\,q\,\sum_{j} N_{j}",
        r"q\,\left(\sum_{j} \frac{C_{ij}\,I_{j}}{N_{j}}\right)\,S_{i}",
        r"g_{i} &= q\,\left(1 + i\right) \quad \text{except for } g_{\mathrm{child}}",
        r"i, j &\in \mathrm{age} = \{\mathrm{child}, \mathrm{adult}, \text{65+}\}",
        r"C &\in \mathbf{R}^{3 \times 3}",
    ):
        assert part in model.to_latex()
    stages = model.to_latex("mprk22")
    assert r"N_{i}^{n} &= S_{i}^{n} + I_{i}^{n} + R_{i}^{n}" in stages
    assert r"N_{i}^{(2)} &= S_{i}^{(2)} + I_{i}^{(2)} + R_{i}^{(2)}" in stages
    assert r"g_{\mathrm{child}} &= 3\,q" in stages
    assert r"\sum_{s \neq r} M_{sr}\,P_{is}" in MODELS["regions"]().to_latex()


def test_equations_with_neighbours_and_overrides():
    assert nsfd.Model(EQUATIONS).to_latex().replace(" \\\\", "").splitlines()[1:-1] == [
        r"\frac{du_{k}}{dt} &= u_{k-1} - 2\,u_{k} + u_{k+1} \quad \text{except for } u_{1}",
        r"\frac{du_{1}}{dt} &= u_{2} - u_{1}",
        r"\frac{dv_{3}}{dt} &= - v_{3}",
        r"\frac{dv_{k}}{dt} &= 0 \quad \text{except for } v_{3}",
        r"k &\in \mathrm{cell} = \{1, 2, 3, \ldots, 20\}",
        r"u &= 0 \quad \text{past the ends}",
    ]


def test_events():
    shown = nsfd.Model(EVENTS).to_latex()
    for part in (
        r"V_{i}^{+} &= V_{i}^{-} + \frac{S_{i}^{-}}{2} \quad \text{at } t = \mathrm{day}_{i}"
        r" \text{ if } i > 0",
        r"g_{i}^{+} &= 2\,g_{i}^{-} \quad \text{just after } t = 0.7",
        r"S_{i} \to W &: \text{move } \frac{S_{i}^{-}}{3}",
        "counted from 0",
    ):
        assert part in shown
    one_entry = nsfd.Model("for i in age: a, b\nk = 1; g[i] = 2*k\n-> S[i] : g[i]\nat 3: g[a] = 0")
    assert r"g_{i} &= 2\,k \quad \text{until an event sets it}" in one_entry.to_latex()


def test_other_schemes_are_written_out_or_refused():
    assert "C_{7,0}" in MODELS["contracted"]().to_latex("jacobi")
    split = nsfd.Model("for k in cell: 1..3\nu[k](0) = k\nu[k] -> u[k+1] : u[k] - u[k+1]")
    assert r"u_{3}^{n+1}" in split.to_latex("implicit")
    long = nsfd.Model("for k in cell: 1..1500\nu[k](0) = 1\nu[k] -> u[k+1] : 2*u[k]*u[k+1]")
    with pytest.raises(nsfd.ModelError, match=r"'jacobi'.* no indexed form"):
        long.to_latex("jacobi")


def test_a_large_model_is_as_short_as_a_small_one():
    model = nsfd.Model(
        "for i, j in age\nS[i](0) = 2\nS[i] -> I[i] : S[i]*sum(j, C[i,j]*I[j])",
        params={"C": np.arange(3600).reshape(60, 60)},
    )
    assert "`C` | 0 to 3599 in 60 × 60 entries" in model._repr_markdown_()
    assert max(map(len, [model._repr_markdown_(), model._repr_latex_(), model.to_latex()])) < 700
    assert "`w` | (5, 9, 7)" in MODELS["ages"]()._repr_markdown_()


@pytest.mark.parametrize("label", ODD_LABELS)
def test_a_label_stays_text(label):
    latex = name_latex(f"beta_h[{quoted(label)}]^n+1")
    assert latex.startswith(r"\beta_{h,") and latex.endswith("}^{n+1}")
    own = {"beta", "text", "backslash", "hat", "grave", "sim", "vert"}
    assert set(re.findall(r"\\([a-zA-Z]+)", latex)) <= own
    assert not re.search(r"(?<!\\)[$%#&]|<\w|[`~]", latex)
    assert r"\text" in latex


@pytest.mark.parametrize("label", ODD_LABELS)
def test_a_label_in_a_comparison_stays_text(label):
    model = nsfd.Model(f'for i in age; -> X[i] : i == "{label}"', strata={"age": [label, "b"]})
    assert f"i = {label_latex(label)}" in model.to_latex()


def diagram_texts(model):
    ax = model.plot(ax=Figure().subplots())
    ax.figure.draw_without_rendering()
    return [text.get_text() for text in ax.texts if text.get_text()]


def test_the_diagram_has_a_box_for_each_name():
    texts = diagram_texts(MODELS["ages"]())
    assert texts[:3] == ["$S_{i}$", "$I_{i}$", "$R_{i}$"]
    assert any(r"S_{i} \to S_{i+1}:\ \dfrac{1}{w_{i}}" in text for text in texts)
    assert "$g_{i}$" in texts
    assert diagram_texts(nsfd.Model(EQUATIONS.replace("20", "200"))) == ["$u_{k}$", "$v_{k}$"]
    assert any("<b>&amp" in text for text in diagram_texts(MODELS["odd labels"]()))
    assert diagram_texts(MODELS["regions"]())[:3] == ["$P_{ir}$", "$Q_{rs}$", "$D$"]
