"""From a file's XML to the part of it that bears on the equations.

libSBML takes quadratic time over a long comment or attribute, and recurses over elements. So it
sees only well-formed SBML of bounded size, written anew with each element on its own line number.
Of the packages it sees only `comp`, and never a reference to another file.
"""

import re
from html import escape
from typing import NamedTuple
from xml.parsers import expat

from nsfd._base.errors import ModelError, clip

NAMESPACE = "urn:nsfd:model"
MAX_DEPTH, MAX_TERMS, MAX_ATTRIBUTES, MAX_LENGTH = 600, 5000, 100, 10_000
_COPIED_NAME = 200
DOWNLOAD = "Download the SBML file itself again."

_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_PACKAGE_FUNCTION = re.compile(r"http://www\.sbml\.org/sbml/symbols/(\w+)/")
_INTEGER = re.compile(r"[+-]?\d+(\.0*)?")
_REAL = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|inf|infinity|nan)", re.IGNORECASE)
_EXTENDED_MATH = "l3v2extendedmath"
_REMARKS = ("notes", "annotation", "annotation-xml", "message")
# Before SBML had rateOf, COPASI wrote it as an empty function with this in its annotation.
_DERIVATIVE = "wiki/Derivative"
_COMP = "http://www.sbml.org/sbml/level3/version1/comp/version1"
_EXTERNAL = ("listOfExternalModelDefinitions", "externalModelDefinition")
_COMP_TAGS = {
    *_EXTERNAL,
    *("listOfModelDefinitions", "modelDefinition", "listOfSubmodels", "submodel"),
    *("listOfPorts", "port", "listOfDeletions", "deletion", "sBaseRef"),
    *("listOfReplacedElements", "replacedElement", "replacedBy"),
}


class Markup(NamedTuple):
    """`declared` is what an export from nsfd says beyond SBML, and `derivatives` are the functions
    that stand for rateOf. If it `is_composed` of submodels, `externals` are the ids of the models
    that are in other files."""

    text: str
    declared: dict[str, str]
    derivatives: set[str]
    is_composed: bool
    externals: set[str]


class _Open(NamedTuple):
    uri: str
    tag: str
    id: str
    type: str


def unsupported(
    what: str, cure: str = "Remove it from the file, or use a general SBML simulator."
) -> ModelError:
    return ModelError(f"{what}, which nsfd does not support. {cure}")


def _is_web_page(text: str) -> bool:
    return bool(
        re.match(
            r"(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?<(!doctype\s+html|html|head|body|div)",
            text[:4096],
            re.I | re.S,
        )
    )


def _split(name: str) -> tuple[str, str]:
    """The namespace and the local name."""
    uri, _, local = name.rpartition(" ")
    return uri, local


def _refuse_doctype(*_: object) -> None:
    raise ModelError(
        "the file has a DOCTYPE, which SBML does not use and which can name an external "
        "entity. Remove it, and write out any entities."
    )


class _Filter:
    """It keeps the elements of `comp`, and the metaids that they may name, only if `keeps_comp`."""

    def __init__(self, keeps_comp: bool) -> None:
        self._keeps_comp, self.is_composed = keeps_comp, False
        self.externals: set[str] = set()
        self.parser = expat.ParserCreate(namespace_separator=" ")
        self.parser.buffer_text = True
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._enter, self._leave
        self.parser.CharacterDataHandler = self._characters
        self.parser.StartDoctypeDeclHandler = _refuse_doctype
        self.written = ['<?xml version="1.0" encoding="UTF-8"?>']
        self.declared: dict[str, str] = {}
        self.derivatives: set[str] = set()
        self._open: list[_Open] = []
        self._children = [0]
        self._skipped = 0  # how deep inside an element that is left out
        self._text: list[str] = []
        self._line = 1
        self._is_required: dict[str, bool] = {}

    def _fault(self, text: str) -> ModelError:
        return ModelError(f"line {self.parser.CurrentLineNumber}: {text}")

    def _bounded(self, text: str) -> str:
        if len(text) > MAX_LENGTH:
            raise self._fault(
                f"an id or a value has more than {MAX_LENGTH:,} characters, the limit. Shorten it."
            )
        return escape(text)

    def _refuse_package(self, package: str, part: str) -> None:
        raise unsupported(
            f"line {self.parser.CurrentLineNumber} uses '{clip(part, 40)}' of the required "
            f"package '{clip(package, 40)}'",
            "Export the model as core SBML.",
        )

    def _is_optional(self, uri: str, part: str) -> bool:
        """Whether this belongs to a package and changes no equation. If it may, it is refused."""
        match = _PACKAGE.fullmatch(uri)
        if not match and uri not in self._is_required:
            return False
        package = match[1] if match else uri
        if package == "comp":
            is_required = part != "listOfPorts"
        else:
            is_required = package not in ("layout", "render") and self._is_required.get(uri, True)
        if is_required:
            self._refuse_package(package, part)
        return True

    def _root(self, tag: str, attributes: dict[str, str]) -> dict[str, str]:
        """The attributes without the declarations of packages, which are noted."""
        if tag != "sbml":
            raise ModelError(
                f"this XML is not SBML: it starts with <{clip(tag, 40)}>, not <sbml>. Export the "
                "model as SBML."
            )
        kept = {}
        for name, value in attributes.items():
            uri, local = _split(name)
            if not uri or local != "required":
                kept[name] = value
            elif _EXTENDED_MATH in uri:
                kept |= {f"xmlns:{_EXTENDED_MATH}": uri, f"{_EXTENDED_MATH}:required": value}
            else:
                self._is_required[uri] = value.strip() not in ("false", "0")
        if self._keeps_comp:
            kept |= {"xmlns:comp": _COMP, "comp:required": "true"}
        return kept

    def _core_attributes(
        self, element_uri: str, tag: str, attributes: dict[str, str]
    ) -> dict[str, str]:
        is_comp_element = element_uri == _COMP and tag != "comp:modelDefinition"
        kept = {}
        for name, value in attributes.items():
            uri, local = _split(name)
            if uri in ("", element_uri):
                # libSBML would pass over an attribute of `comp` that lacks its prefix.
                is_comp = is_comp_element and local not in ("metaid", "sboTerm")
                kept[f"comp:{local}" if is_comp else local] = value
            else:
                self._is_optional(uri, local)
        if not self._keeps_comp:
            kept.pop("metaid", None)
        if "name" in kept:  # flattening makes many copies of it
            kept["name"] = kept["name"][: _COPIED_NAME if self._keeps_comp else MAX_LENGTH]
        if function := _PACKAGE_FUNCTION.match(url := kept.get("definitionURL", "")):
            self._refuse_package(function[1], url[function.end() :])
        if len(kept) > MAX_ATTRIBUTES:
            raise self._fault(
                f"an element has more than {MAX_ATTRIBUTES} attributes, the limit. Remove those "
                "that are not SBML."
            )
        return kept

    def _note_derivative(self, text: str) -> None:
        is_main = len(self._open) > 1 and self._open[1].tag == "model"
        if is_main and self._open[-1].tag == "functionDefinition" and _DERIVATIVE in text:
            self.derivatives.add(self._open[-1].id)

    def _enter(self, name: str, attributes: dict[str, str]) -> None:
        if len(self._open) + self._skipped + 1 >= MAX_DEPTH:
            raise ModelError(
                f"the XML is nested more than {MAX_DEPTH} deep, the limit. Split its longest "
                "formula into rules."
            )
        uri, tag = _split(name)
        if tag == "externalModelDefinition":
            self.externals |= {value for key, value in attributes.items() if _split(key)[1] == "id"}
        if self._skipped:
            if uri == NAMESPACE and self._open[-1].tag == "model":
                self.declared = attributes
            self._note_derivative(" ".join(attributes.values()))
            self._skipped += 1
        elif not self._open:
            self._write_start(uri, tag, self._root(tag, attributes))
        elif uri == _COMP and tag in _COMP_TAGS:
            self.is_composed |= tag != "listOfPorts"
            if self._keeps_comp and tag not in _EXTERNAL:
                self._write_start(uri, f"comp:{tag}", attributes)
            else:
                self._skipped = 1
        elif self._is_optional(uri, tag) or tag in _REMARKS:
            self._skipped = 1
        else:
            self._write_start(uri, tag, attributes)

    def _write_start(self, uri: str, tag: str, attributes: dict[str, str]) -> None:
        self._write_text()
        kept = self._core_attributes(uri, tag, attributes)
        if self._open and uri == _COMP:
            uri = self._open[-1].uri  # it has a prefix, so the default namespace stays
        elif not self._open or uri != self._open[-1].uri:
            kept["xmlns"] = uri
        pairs = "".join(
            f' {self._bounded(name)}="{self._bounded(value)}"' for name, value in kept.items()
        )
        line = self.parser.CurrentLineNumber
        self.written += ["\n" * (line - self._line), f"<{self._bounded(tag)}{pairs}>"]
        self._line = line + pairs.count("\n")
        self._open.append(_Open(uri, tag, kept.get("id", ""), kept.get("type", "")))
        self._children[-1] += 1
        self._children.append(0)

    def _characters(self, text: str) -> None:
        if self._skipped:
            self._note_derivative(text)
        else:
            self._text.append(text)

    def _write_text(self) -> None:
        text = "".join(self._text).strip().replace("\n", " ")
        self._text.clear()
        self.written.append(self._bounded(text))
        if self._open and self._open[-1].tag == "cn":
            self._check_number(text)

    def _check_number(self, text: str) -> None:
        """libSBML would read 1,5 as 1."""
        is_whole = self._open[-1].type in ("integer", "rational")
        if not (_INTEGER if is_whole else _REAL).fullmatch(text):
            kind = "a whole number" if is_whole else "a number"
            raise self._fault(f"'{clip(text, 40)}' is not {kind}. Mend the file there.")

    def _leave(self, _: str) -> None:
        if self._skipped:
            self._skipped -= 1
            return
        self._write_text()
        tag = self._open.pop().tag
        # One child is the operator, or the `otherwise`.
        if self._keeps_comp and tag == "math" and not self._children[-1]:
            raise self._fault("a formula is empty. Give it one.")  # libSBML would crash
        if self._children.pop() - 1 > MAX_TERMS and tag in ("apply", "piecewise"):
            raise self._fault(
                f"a formula has more than {MAX_TERMS:,} terms, the limit. Split it into rules."
            )
        self.written.append(f"</{tag}>")


def _filtered(text: str, keeps_comp: bool) -> Markup:
    core = _Filter(keeps_comp)
    try:
        # The text is decoded already, so the declaration's encoding no longer holds.
        core.parser.Parse(re.sub(r"\A<\?xml\s[^>]*>", "", text), False)
    except expat.ExpatError as error:
        raise ModelError(
            f"the XML is damaged: {error}. Mend it there, or download the file again."
        ) from None
    try:
        core.parser.Parse("", True)
    except expat.ExpatError as error:
        raise ModelError(
            f"the file is truncated: its XML breaks off at line {error.lineno}. {DOWNLOAD}"
        ) from None
    kept = "".join(core.written)
    return Markup(kept, core.declared, core.derivatives, core.is_composed, core.externals)


def core_markup(text: str) -> Markup:
    if _is_web_page(text):
        raise ModelError(f"this is an HTML page, not SBML. {DOWNLOAD}")
    markup = _filtered(text, keeps_comp=False)
    return _filtered(text, keeps_comp=True) if markup.is_composed else markup
