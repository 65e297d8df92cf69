"""Submodels of the comp package, against closed forms."""

import re

import libsbml
import numpy as np
import pytest
from sbml_models import DECAY, TIMES, add, build, load

import nsfd

T = TIMES
COMP = "http://www.sbml.org/sbml/level3/version1/comp/version1"


def tag(name, inner="", **attributes):
    pairs = "".join(f' c:{key}="{value}"' for key, value in attributes.items())
    return f"<c:{name}{pairs}>{inner}</c:{name}>"


def submodel(name, model, *deletions, **factors):
    inner = tag("listOfDeletions", "".join(deletions)) if deletions else ""
    return tag("submodel", inner, id=name, modelRef=model, **factors)


def replaces(name, where="sub", **more):
    return tag(
        "listOfReplacedElements", tag("replacedElement", idRef=name, submodelRef=where, **more)
    )


def body(document, *submodels, **parts):
    """What is inside a model. `parts` go into the parameters or species of those ids."""
    text = libsbml.writeSBMLToString(document)
    text = re.search(r"<model[^>]*>(.*)</model>", text, re.S)[1]
    for name, part in parts.items():
        text, count = re.subn(
            rf'<(parameter|species|compartment)([^>]* id="{name}"[^>]*)/>',
            rf"<\1\2>{part}</\1>",
            text,
        )
        assert count == 1
    return text + (tag("listOfSubmodels", "".join(submodels)) if submodels else "")


def composed(main, externals="", **definitions):
    listed = "".join(
        f'<c:modelDefinition id="{name}">{inner}</c:modelDefinition>'
        for name, inner in definitions.items()
    )
    return (
        f'<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" xmlns:c="{COMP}" level="3" '
        f'version="2" c:required="true"><model id="main">{main}</model>'
        f"{tag('listOfModelDefinitions', listed) if listed else ''}"
        f"{externals and tag('listOfExternalModelDefinitions', externals)}</sbml>"
    )


def parameters(**values):
    return build(parameters=values)


def assert_values(text, **expected):
    sol = nsfd.solve(load(text), (0, T[-1]), t_eval=T, rtol=1e-10)
    for name, values in expected.items():
        np.testing.assert_allclose(sol[name], values, 1e-7, 1e-9, err_msg=name)


def with_local(law="k*x*A", **more):
    document = build({"A": 1}, {"x": 1} | more, [f"A -> : {law}"])
    law = document.getModel().getReaction(0).getKineticLaw()
    add(law.createLocalParameter, id="k", value=0.3, metaId="local")
    return document


def nested(depth, *names):
    """Each model holds the next, once under each name."""
    return composed(
        body(build(), submodel("sub", "m1")),
        **{
            f"m{k}": body(build(), *(submodel(name, f"m{k + 1}") for name in names if k < depth))
            for k in range(1, depth + 1)
        },
    )


DECAYS = body(build(**DECAY))
EXTERNAL = tag("externalModelDefinition", id="far", source="other.xml")


def test_each_use_of_a_definition_is_a_copy():
    main = body(parameters(k=0.1), submodel("sub", "m"), submodel("two", "m"), k=replaces("k"))
    text = composed(main, m=DECAYS)
    assert_values(text, sub__A=2 * np.exp(-0.1 * T), two__R0=0.8 * np.exp(-0.4 * T))
    assert {"k", "two__k"} <= {*load(text).params}


def test_a_growing_compartment_replaces_that_of_a_submodel():
    main = body(build(rules=["cell' = 1"]), submodel("sub", "m"), cell=replaces("cell"))
    inner = body(build({"A": 2}, reactions=["A -> : A*cell"]))
    assert_values(composed(main, m=inner), sub__A=2 * np.exp(-T) / (1 + T))


def test_conversion_factors_multiply_down_the_levels():
    inner = build(
        {"A": 0}, {"x": 1, "y": 0}, ["-> A : 1"], ["x' = 1"], [("time >= 0.5", {"y": "x"})]
    )
    text = composed(
        body(
            parameters(z=0, a=2, e=5),
            submodel("sub", "n", timeConversionFactor="a", extentConversionFactor="e"),
            z=replaces("y", conversionFactor="e"),
        ),
        n=body(
            parameters(y=0, b=3),
            submodel("sub", "m", timeConversionFactor="b"),
            y=replaces("x", conversionFactor="b"),
        ),
        m=body(inner),
    )
    assert_values(text, z=15 * T / 6, sub__sub__A=5 * T / 6, sub__sub__y=0.5 * (T > 3))


@pytest.mark.parametrize(
    ("factors", "parts", "rate"),
    [
        ({}, {"k": replaces("x")}, 0.6),
        ({}, {"k": tag("replacedBy", idRef="x", submodelRef="sub")}, 0.3),
        ({}, {"y": replaces("x", conversionFactor="k")}, 0.75),
        ({"timeConversionFactor": "k"}, {}, 0.15),
        ({"extentConversionFactor": "k"}, {}, 0.6),
        ({}, {"k": replaces("local").replace("idRef", "metaIdRef")}, 2),
    ],
)
def test_a_local_parameter_hides_no_id_of_the_main_model(factors, parts, rate):
    main = parameters(k=2, y=5)
    if "metaIdRef" in parts.get("k", ""):
        main.getModel().getParameter("k").setMetaId("own")
    main = body(main, submodel("sub", "m", **factors), **parts)
    assert_values(composed(main, m=body(with_local())), sub__A=np.exp(-rate * T))


def test_a_deleted_local_parameter_uncovers_the_global_one():
    deleting, inner = (
        submodel("sub", "m", tag("deletion", metaIdRef="local")),
        body(with_local(k=9)),
    )
    text = composed(body(parameters(k=2), deleting, k=replaces("k")), m=inner)
    assert_values(text, sub__A=np.exp(-2 * T))
    main = body(parameters(k=2), deleting, submodel("two", "m"), k=replaces("x", "two"))
    with pytest.raises(nsfd.ModelError, match="'k' of 'two__R0' hides an id"):
        load(composed(main, m=inner))


def replaces_each(*triples):
    """Each is an id, its submodel and a conversion factor."""
    parts = [
        tag("replacedElement", idRef=x, submodelRef=s, conversionFactor=f) for x, s, f in triples
    ]
    return tag("listOfReplacedElements", "".join(parts))


READS = body(build(parameters={"x": 1, "y": 1, "w": 0}, rules=["w = x"]))
FORK = body(
    parameters(x=1, c=3, d=5),
    submodel("s", "reads"),
    submodel("r", "reads"),
    x=replaces_each(("x", "s", "c"), ("x", "r", "d")),
)


def halving(model, name="x"):
    return body(
        parameters(x=60, a=2), submodel("sub", model), x=replaces(name, conversionFactor="a")
    )


def test_chains_of_replacements():
    assert_values(composed(halving("m"), m=FORK, reads=READS), sub__s__w=10, sub__r__w=6)
    assert_values(
        composed(halving("m"), m=halving("n"), n=halving("o"), o=READS), sub__sub__sub__w=7.5
    )


def test_an_attribute_without_its_prefix_counts():
    assert_values(composed(halving("m"), m=READS).replace("c:conversion", "conversion"), sub__w=30)


def test_a_submodel_is_deleted():
    main = body(build(), submodel("sub", "m", tag("deletion", idRef="s")))
    middle = body(build(), submodel("s", "n"), submodel("r", "n"))
    assert load(composed(main, m=middle, n=DECAYS)).compartments == ("sub__r__A", "sub__r__B")


def test_what_is_not_used_is_no_obstacle():
    algebraic = build(**DECAY)
    add(algebraic.getModel().createAlgebraicRule, "p - A")
    unused = {"a": body(algebraic), "b": body(build(), submodel("s", "far"), submodel("r", "b"))}
    assert load(composed(DECAYS, EXTERNAL, **unused)) == load(composed(DECAYS, a=DECAYS))


def test_libsbml_never_learns_of_another_file(monkeypatch):
    texts, read = [], libsbml.readSBMLFromString
    monkeypatch.setattr(
        libsbml, "readSBMLFromString", lambda text: texts.append(text) or read(text)
    )
    load(composed(body(build(), submodel("sub", "m")), EXTERNAL, m=DECAYS))
    with pytest.raises(nsfd.ModelError, match="'far' is in another file.*Definition 'far'"):
        load(
            composed(
                body(build(), submodel("s", "m")), EXTERNAL, m=body(build(), submodel("far", "far"))
            )
        )
    assert len(texts) == 2
    assert not re.search("other.xml|external", "".join(texts), re.IGNORECASE)


def test_the_deepest_nesting():
    assert f"sub__{'s__' * 29}cell" in load(nested(30, "s")).params


def refused_files():
    def using(inner, *deletions, factors=(), **parts):
        main = body(parameters(q=2), submodel("sub", "m", *deletions, **dict(factors)), **parts)
        return composed(main, m=inner)

    slow = {"timeConversionFactor": "q"}
    yield nested(31, "s"), "more than 30 levels"
    yield nested(29, "s", "r"), "more than 1,000 submodels"
    yield nested(3, "s" * 600), "more than 1,000 characters"
    long = body(build(parameters={"x": 0}, rules=[f"x' = max({', '.join('x' * 500)})"]))
    yield composed(body(build(), *(submodel(f"s{k}", "m") for k in range(300))), m=long), "50,000"
    yield using(body(build(), submodel("s", "m"))), "circular: m holds m"
    yield using(body(build(), submodel("s", "main"))), "circular: main holds m holds main"
    yield using(body(build(), submodel("s", "n"))), "'n', which is not defined"
    yield using(DECAYS, tag("deletion", idRef="absent")), "deletion names 'absent'"
    yield using(DECAYS, q=replaces("absent")), "names 'absent', which is not in 'm'"
    yield using(DECAYS, q=replaces("k", "absent")), "absent"
    yield (
        using(
            DECAYS,
            q=replaces("k").replace(
                "></c:replacedE", f">{tag('sBaseRef', idRef='k')}</c:replacedE"
            ),
        ),
        "no submodel",
    )
    middle = body(parameters(k=1), submodel("s", "n"), k=replaces("k", "s"))
    main = body(build(), submodel("sub", "m", tag("deletion", idRef="s")))
    yield composed(main, m=middle, n=DECAYS), "deletes the submodel 's', which"
    middle = body(build(), submodel("s", "n"))
    yield (
        composed(main, m=middle, n=body(build(), submodel("u", "o")), o=DECAYS),
        "submodels of its own",
    )
    yield using(READS, q=replaces_each(("x", "sub", "q"), ("y", "sub", "q"))), "two elements of one"
    yield composed(halving("m", "c"), m=FORK, reads=READS), "replaces a conversion factor"
    yield composed(halving("n"), n=halving("m"), m=FORK, reads=READS), "branches below two"
    listed = DECAYS.replace("<listOfSpecies", '<listOfSpecies metaid="all"')
    yield using(listed, tag("deletion", metaIdRef="all")), "deletion of a listOfSpecies"
    yield (
        using(listed, q=tag("replacedBy", metaIdRef="all", submodelRef="sub")),
        "replacement of a listOfSpecies",
    )
    yield using(re.sub("<apply>.*</apply>", "", DECAYS, flags=re.S)), "formula is empty"
    yield using(DECAYS, tag("deletion", idRef="k")), "k' is used, but is not declared"
    yield using(body(build(**DECAY, rules=["p = q"]))), "'q' is not declared in the model 'm'"
    yield using(body(build(**DECAY, rules=["p = rateOf(A)"])), factors=slow), "rateOf in a submodel"
    yield using(re.sub("<math.*</math>", "", DECAYS, flags=re.S), factors=slow), "no kinetic law"
    for model, factor in ('id="m"', "p"), ('id="main"', "q"):
        yield using(DECAYS).replace(model, f'{model} conversionFactor="{factor}"'), "all species"
    algebraic = build(**DECAY)
    add(algebraic.getModel().createAlgebraicRule, "p - A")
    yield using(body(algebraic)), "algebraic rule"
    first = (
        using(DECAYS).replace("version2/core", "version1/core").replace('on="2" c:', 'on="1" c:')
    )
    yield first.replace('reversible="true"', 'reversible="true" fast="true"'), "fast reaction"


REFUSED = [*refused_files()]


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_what_is_refused_by_name(text, message):
    with pytest.raises(nsfd.ModelError, match=message):
        load(text)
