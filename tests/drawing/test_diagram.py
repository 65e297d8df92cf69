"""Flow diagrams. Overlaps are judged by Matplotlib's own geometry, and sizes by pdflatex."""

import itertools
import pickle
import random
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, PathPatch, Polygon
from matplotlib.path import Path as Line
from matplotlib.transforms import Bbox
from shared_data import LITERATURE
from stratified_models import MODELS

import nsfd
from nsfd._drawing import tikz
from nsfd._drawing.geometry import BOX_FONT, LABEL_FONT
from nsfd._drawing.layout import lay_out
from nsfd._structure.flows import OUTSIDE

pytestmark = pytest.mark.filterwarnings("ignore::nsfd.ModelWarning")
WATER = """
    b = 1; g = 1; k = 1; xi = 1; d = 1; S(0) = 1
    S -> I : b*S*W/(k + W);  I -> R : g*I;  -> W : k + xi*I;  W -> : d*W
"""
RATES = ["a", "a*b", "b*{z}/(1 + {z})", "a + b*{z} + a*b*{z}^2 + sqrt(a + b)", "exp(-a*t)"]


def patches(names, moves):
    lines = ["b = 1; g = 1; m = 1"]
    for s, i, r in names:
        lines += [f"{s}(0) = 1; {s} -> {i} : b*{s}*{i}; {i} -> {r} : g*{i}; {r} -> {s} : g*{r}"]
    for first, second in moves:
        lines += [f"{x} -> {y} : m*{x}" for x, y in zip(names[first], names[second], strict=True)]
    return nsfd.Model("\n".join(lines))


def random_model(seed, size, flows):
    choose = random.Random(seed).choice
    names = [choose(["S", "I_v", "Hospital", "β"]) + str(k) for k in range(size)]
    lines = ["a = 1; b = 2", *(f"{name}(0) = 1; {name} -> : a*{name}" for name in names[::2])]
    lines += [f"-> {name} : b" for name in names[1::2]]
    for _ in range(flows):
        source, target = choose([*names, ""]), choose(names)
        if source != target:
            rate = choose(RATES).format(z=choose(names))
            lines.append(f"{source} -> {target} : ({rate})*{source or 1}")
    return nsfd.Model("\n".join(lines))


def diagram_of(model, rates=True):
    return lay_out(model._bound.structure, model.infected, rates, tikz.measure)


def bbox(frame):
    return Bbox(frame.corners())


def assert_apart(boxes, texts, lines):
    for first, second in itertools.combinations([*boxes, *texts], 2):
        assert not first.overlaps(second)
    for line in lines:
        assert not any(line.intersects_bbox(box, filled=False) for box in [*boxes, *texts])


def assert_tidy(diagram):
    boxes = [bbox(box.frame) for box in diagram.boxes]
    labels = [*filter(None, (arrow.label for arrow in diagram.arrows)), *diagram.notes]
    routes = [Line(arrow.route) for arrow in diagram.arrows]
    assert_apart([box.padded(-0.01) for box in boxes], [bbox(x.frame) for x in labels], routes)
    for arrow in diagram.arrows:
        start, tip = arrow.route[0], arrow.route[-1]
        assert arrow.source == OUTSIDE or boxes[arrow.source].padded(0.01).contains(*start)
        if arrow.target != OUTSIDE and not boxes[arrow.target].padded(0.01).contains(*tip):
            flows = [
                x for x in diagram.arrows if x.target == arrow.target and x.kind != "influence"
            ]
            spot = Bbox([tip, tip]).padded(0.01)
            assert arrow.kind == "influence"
            assert any(Line(flow.route).intersects_bbox(spot, filled=False) for flow in flows)


def assert_drawn_tidily(ax):
    ax.figure.draw_without_rendering()
    boxes = [x.get_window_extent() for x in ax.patches if isinstance(x, FancyBboxPatch)]
    texts = [text.get_window_extent() for text in ax.texts]
    for box, name in zip(boxes, texts, strict=False):
        assert box.count_contains(name.corners()) == 4
    arrows = [x for x in ax.patches if isinstance(x, PathPatch | Polygon)]
    lines = [x.get_transform().transform_path(x.get_path()) for x in arrows]
    assert_apart([box.padded(-0.1 * box.height) for box in boxes], texts[len(boxes) :], lines)


def places(diagram):
    return {box.name: box.frame[:2] for box in diagram.boxes}


def influences(diagram):
    names = [box.name for box in diagram.boxes]
    return {
        (names[arrow.source], names[arrow.target]): arrow.label and arrow.label.caption.latex
        for arrow in diagram.arrows
        if arrow.kind == "influence"
    }


def crossings(diagram):
    flows = [arrow for arrow in diagram.arrows if arrow.kind != "influence"]
    return sum(
        Line(first.route).intersects_path(Line(second.route), filled=False)
        for first, second in itertools.combinations(flows, 2)
    )


@pytest.mark.parametrize("case", LITERATURE, ids=lambda case: case["name"])
def test_published_models_are_tidy_and_cross_little(case):
    diagram = diagram_of(nsfd.Model("\n".join(case["text"])))
    assert_tidy(diagram)
    assert crossings(diagram) <= 2
    assert all(arrow.label for arrow in diagram.arrows if arrow.kind != "influence")


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.integers(1, 9), st.integers(0, 16))
def test_random_models_are_tidy_and_lose_no_rate(seed, size, flows):
    model = random_model(seed, size, flows)
    diagram = diagram_of(model)
    assert_tidy(diagram)
    transfers = {flow[:2] for flow in model._bound.structure.flows if flow.source != OUTSIDE}
    drawn = [x for x in diagram.arrows if x.kind != "influence" and x.source != OUTSIDE]
    assert sorted(arrow[:2] for arrow in drawn) == sorted(transfers)
    noted = sum(r"\to" in note.caption.latex for note in diagram.notes)
    assert sum(arrow.label is None for arrow in drawn) <= noted


def test_a_model_with_every_possible_flow_is_tidy():
    pairs = itertools.permutations(range(6), 2)
    assert_tidy(diagram_of(nsfd.Model("\n".join(f"X{i} -> X{j} : X{i}/7" for i, j in pairs))))


@pytest.mark.parametrize(
    ("make", "size"),
    [
        (nsfd.models.malaria, (9, 6)),
        (nsfd.models.ebola, (3, 4)),
        (MODELS["ages"], (6, 2)),
        (lambda: random_model(1, 6, 9), (8, 8)),
    ],
)
def test_what_matplotlib_draws_is_tidy_in_axes_of_any_size(make, size):
    assert_drawn_tidily(make().plot(ax=Figure(figsize=size, dpi=150).subplots()))


def test_a_picture_without_rates_has_only_names_and_can_be_pickled():
    ax = pickle.loads(pickle.dumps(nsfd.Model(WATER).plot(rates=False, ax=Figure().subplots())))
    assert [text.get_text() for text in ax.texts] == ["$S$", "$I$", "$R$", "$W$"]
    assert sum(patch.get_linestyle() == "--" for patch in ax.patches) == 2


@pytest.mark.parametrize(
    ("names", "moves"),
    [
        ([["S1", "I1", "R1"], ["S2", "I2", "R2"], ["S3", "I3", "R3"]], [(0, 1), (1, 2)]),
        ([["S", "I", "R"], ["X", "Y", "Z"]], [(0, 1), (1, 0)]),
        ([["S", "I", "R"], ["X", "Y", "Z"]], []),
    ],
)
def test_parallel_populations_are_parallel_rows(names, moves):
    at = places(diagram_of(patches(names, moves)))
    grid = np.array([[at[name] for name in row] for row in names])
    x, y = grid[..., 0], grid[..., 1]
    assert (x == x[0]).all() and (np.diff(x) > 0).all()
    assert (y[:, 0] == y.T).all() and (np.diff(y, axis=0) < 0).all()


def test_shedding_and_infection_from_elsewhere_are_dashed():
    assert influences(diagram_of(nsfd.Model(WATER))) == {("I", "W"): r"\xi\,I", ("W", "I"): None}
    bites = {("I_v", "E_h"), ("I_h", "E_v"), ("R_h", "E_v")}  # and none for the divisor N_h
    assert influences(diagram_of(nsfd.models.malaria())).keys() == bites
    assert not influences(diagram_of(nsfd.models.seir()))


def test_sixty_boxes_that_all_infect_each_other_are_not_cluttered():
    force = " + ".join(f"I{k}" for k in range(30))
    lines = [f"S{k} -> I{k} : force*S{k}" for k in range(30)]
    diagram = diagram_of(nsfd.Model("\n".join([f"force = {force}", *lines])))
    assert_tidy(diagram)
    assert not influences(diagram)
    assert diagram.notes[-1].caption.matplotlib.startswith("Not every influence")


def test_a_long_chain_is_folded_and_a_longer_one_refused():
    def chain(length):
        return nsfd.Model("\n".join(f"I{k} -> I{k + 1} : I{k}" for k in range(length - 1)))

    diagram = diagram_of(chain(60))
    assert diagram.frame.width < 700 and crossings(diagram) == 0
    with pytest.raises(nsfd.ModelError, match="up to 60 compartments, not 61"):
        chain(61).plot()


def test_neither_renderer_needs_values():
    model = nsfd.Model("parameters: beta, tau\nS(0) = 1;  S -> I : beta*S*I;  I -> R : stay(tau)")
    texts = [text.get_text() for text in model.plot(ax=Figure().subplots()).texts]
    picture = tikz.flow_tikz(model._bound.structure, model.infected)
    assert len(texts) == 5 and all(text in picture for text in texts)


def test_too_many_arrows_are_refused():
    pairs = itertools.permutations(range(23), 2)
    with pytest.raises(nsfd.ModelError, match="up to 500 arrows, not 506"):
        nsfd.Model("\n".join(f"X{i} -> X{j} : X{i}" for i, j in pairs)).plot()


def test_tikz_is_the_same_in_another_process_and_needs_no_matplotlib():
    script = (
        "import sys, nsfd; from nsfd._drawing.tikz import flow_tikz; m = nsfd.models.ebola();"
        "print(flow_tikz(m._bound.structure, m.infected)); assert 'matplotlib' not in sys.modules"
    )
    model = nsfd.models.ebola()
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.strip() == tikz.flow_tikz(model._bound.structure, model.infected)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_tikz_compiles_and_its_texts_fit_their_places(tmp_path):
    odd = nsfd.Model(
        "é -> 年 : é*(2 if t > 1 else max(1, t));  年 -> WWWW_mm : sqrt(年/(1 + é))*年"
    )
    models = [odd, nsfd.models.malaria(), random_model(2, 4, 9), *(f() for f in MODELS.values())]
    body, estimates = [], []
    for model in models:
        body.append(tikz.flow_tikz(model._bound.structure, model.infected) + r"\newpage")
        diagram = diagram_of(model)
        labels = [*filter(None, (arrow.label for arrow in diagram.arrows)), *diagram.notes]
        for each in [*diagram.boxes, *labels]:
            size = BOX_FONT if each in diagram.boxes else LABEL_FONT
            text = rf"\fontsize{{{size}}}{{{size}}}\selectfont ${each.caption.latex}$"
            body.append(rf"\setbox0\hbox{{{text}}}\typeout{{size \the\wd0 \the\ht0 \the\dp0}}")
            estimates.append(each.frame[2:])
    assert r"\input" not in "".join(body)
    preamble = r"\documentclass{article}\usepackage{amsmath,tikz}\usetikzlibrary{arrows.meta}"
    document = "\n".join([preamble, r"\begin{document}", *body, r"\end{document}"])
    (tmp_path / "a.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "a.tex"]
    log = subprocess.check_output(command, cwd=tmp_path, text=True)
    width, height, depth = np.array(re.findall(r"size (.*)pt(.*)pt(.*)pt", log), dtype=float).T
    np.testing.assert_array_less(np.column_stack([width, height + depth]), np.add(estimates, 0.5))


def test_names_that_look_alike_get_different_boxes():
    picture = tikz.flow_tikz(nsfd.Model("S1 -> S_1 : S1")._bound.structure, ())
    assert (
        len({line.rpartition(" {")[2] for line in picture.splitlines() if "minimum" in line}) == 2
    )
