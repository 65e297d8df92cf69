"""Shows mkdocstrings the package as users see it.

The source defines its public names in private modules, and annotates them with private aliases.
This extension puts a plain copy of each under its public name, with no annotation. The kinds of
results have no public name, so they go under "nsfd.results", which exists only in anchors.
"""

import re
import runpy
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe

RESULTS = runpy.run_path(str(Path(__file__).with_name("outline.py")))["RESULTS"]
CLASSES = {name: f"nsfd.results.{name}" for name in RESULTS} | {
    name: f"nsfd.{name}" for name in ("Fit", "Likelihood", "Model", "Solution", "Sweep")
}


class PublicView(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        copies = [_copy(pkg[str(name)]) for name in pkg.exports or ()]
        results = griffe.Module("results", filepath=pkg.filepath)
        for name, module in RESULTS.items():
            results.set_member(name, _copy(pkg[f"{module}.{name}"]))
        for copy in [*copies, results]:
            copy.parent = pkg
            pkg.members[copy.name] = copy


def _copy(member: griffe.Object | griffe.Alias) -> griffe.Object:
    source = member.final_target if isinstance(member, griffe.Alias) else member
    text = source.docstring.value if source.docstring else ""
    if isinstance(source, griffe.Function):
        return griffe.Function(member.name, parameters=_parameters(source), docstring=_doc(text))
    if isinstance(source, griffe.Module):
        copy: griffe.Object = griffe.Module(member.name, docstring=_doc(text))
        children = [_copy(each) for each in _public_members(source)]
    elif isinstance(source, griffe.Class):
        copy = griffe.Class(member.name, docstring=_doc(text.partition("\nAttributes:\n")[0]))
        children = list(_class_members(source))
    else:
        return griffe.Attribute(member.name, docstring=_doc(text))
    for position, child in enumerate(children, 1):
        child.lineno = position  # the order on the page
        copy.set_member(child.name, child)
    return copy


def _doc(text: str) -> griffe.Docstring:
    prose, heading, examples = text.partition("\nExamples:\n")
    # With no type to show, what is returned reads better as a sentence than as a list.
    prose = re.sub(r"(?m)^Returns:\n((?:    .*\n?)+)", _returns, prose)
    prose = re.sub(r'`[^`]*`|"[^"]*"', _marked_up, prose)
    return griffe.Docstring(
        prose + heading + examples, parser="google", parser_options={"warn_missing_types": False}
    )


def _returns(section: re.Match[str]) -> str:
    return f"**Returns:** {' '.join(section[1].split())}\n"


def _marked_up(span: re.Match[str]) -> str:
    """A class's name as a link, and a quoted formula as code, in which `*` is not emphasis."""
    if span[0].startswith('"'):
        return f"`{span[0]}`" if "*" in span[0] else span[0]
    target = CLASSES.get(span[0].strip("`"))
    return f"[{span[0]}][{target}]" if target else span[0]


def _public_members(parent: griffe.Object) -> list[griffe.Object | griffe.Alias]:
    if isinstance(parent, griffe.Module) and parent.exports:
        return [parent[str(name)] for name in parent.exports]
    return [
        member
        for name, member in parent.members.items()
        if not name.startswith("_") and not member.is_alias and member.has_docstring
    ]


def _class_members(source: griffe.Class) -> Iterator[griffe.Object]:
    """Each entry under "Attributes", then the properties, then the methods."""
    sections = source.docstring.parse("google", warnings=False) if source.docstring else []
    for section in sections:
        if isinstance(section, griffe.DocstringSectionAttributes):
            for entry in section.value:
                yield griffe.Attribute(entry.name, docstring=_doc(_sentence(entry.description)))
        elif isinstance(section, griffe.DocstringSectionParameters):
            # Only the classes that users call describe their arguments.
            yield griffe.Function("__init__", parameters=_constructor(source))
    yield from map(_copy, sorted(_public_members(source), key=lambda each: each.is_function))


def _constructor(source: griffe.Class) -> griffe.Parameters:
    if "__init__" in source.members:
        return _parameters(source["__init__"], keep_self=True)
    kind = griffe.ParameterKind.positional_or_keyword
    fields = [
        griffe.Parameter(name, kind=kind, default=field.value)
        for name, field in source.attributes.items()
        if not name.startswith("_")
    ]
    return griffe.Parameters(griffe.Parameter("self", kind=kind), *fields)


def _sentence(text: str) -> str:
    """With a capital, unless it opens with a symbol such as φ."""
    return text[0].upper() + text[1:] if text[0].isascii() else text


def _parameters(function: griffe.Function, *, keep_self: bool = False) -> griffe.Parameters:
    return griffe.Parameters(
        *(
            griffe.Parameter(each.name, kind=each.kind, default=_default(function, each))
            for each in function.parameters
            if keep_self or each.name != "self"
        )
    )


def _default(function: griffe.Function, parameter: griffe.Parameter) -> str | None:
    """A default as text, with a named constant replaced by its value."""
    default = parameter.default
    if isinstance(default, griffe.ExprName):
        default = function.module[default.name].value
    return None if default is None else str(default)
