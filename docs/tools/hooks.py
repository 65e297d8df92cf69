"""MkDocs hooks, which let the pages stay as they read best in the repository.

They make the README the home page, bring in the files outside docs/ that pages link to, and write
the pages of the reference.
"""

import json
import os
import re
import runpy
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
PAGES = runpy.run_path(str(DOCS / "tools" / "outline.py"))["PAGES"]
NAMES = {name.removeprefix("nsfd."): name for names in PAGES.values() for name in names.split()}
# Code comes first, so that what only looks like a link within it is passed over.
LINK = re.compile(r"(?s:```.*?```)|`[^`]*`|\]\((?![a-z]+:)(?P<path>[^)#]+)")


def on_config(config: MkDocsConfig) -> None:
    section = next(entry["Reference"] for entry in config.nav if "Reference" in entry)
    section.extend(_reference_uri(title) for title in PAGES)


def on_files(files: Files, config: MkDocsConfig) -> None:
    sources = {page.src_uri: DOCS / page.src_uri for page in files.documentation_pages()}
    sources["index.md"] = ROOT / "README.md"
    examples = sorted([*ROOT.glob("examples/*.ipynb"), *ROOT.glob("examples/**/*.py")])
    outside = set(examples)
    pages = {uri: _relink(source, uri, outside) for uri, source in sources.items()}
    pages["reference.md"] = re.sub(r"(?m)^\| `.*", _link_names, pages["reference.md"])
    pages["examples/index.md"] = _list_of(examples)
    pages |= {_reference_uri(title): _reference_page(title) for title in PAGES}
    for uri, text in pages.items():
        if original := files.get_file_from_path(uri):
            files.remove(original)
        files.append(File.generated(config, uri, content=text))
    for path in sorted(outside):
        files.append(File.generated(config, _uri(path), abs_src_path=str(path)))


def _uri(path: Path) -> str:
    """Where a file of the repository is in the site."""
    if path in (ROOT / "README.md", ROOT / "examples"):
        return "examples/index.md" if path.is_dir() else "index.md"
    return path.relative_to(DOCS if path.is_relative_to(DOCS) else ROOT).as_posix()


def _relink(source: Path, uri: str, outside: set[Path]) -> str:
    """A page with its links as the site needs them. The files outside docs/ go into `outside`."""

    def moved(link: re.Match[str]) -> str:
        if not link["path"]:
            return link[0]
        target = (source.parent / link["path"]).resolve()
        if not (target.exists() and target.is_relative_to(ROOT)):
            return link[0]  # MkDocs reports it
        if target.is_file() and not target.is_relative_to(DOCS) and _uri(target) != "index.md":
            outside.add(target)
        return "](" + Path(os.path.relpath(_uri(target), Path(uri).parent)).as_posix()

    return LINK.sub(moved, source.read_text("utf-8"))


def _list_of(examples: list[Path]) -> str:
    lines = ["# Examples", "", "Save a notebook and open it in Jupyter, or run a script.", ""]
    for path in sorted(examples, key=lambda path: path.suffix):
        name = path.relative_to(ROOT / "examples").as_posix()
        text = path.read_text("utf-8")
        if path.suffix == ".ipynb":
            title = "".join(json.loads(text)["cells"][0]["source"]).splitlines()[0].lstrip("# ")
        else:
            title = " ".join(text.split('"""')[1].split("\n\n")[0].split())
        lines.append(f"- [`{name}`]({name}): {title}")
    return "\n".join(lines)


def _reference_uri(title: str) -> str:
    return f"reference/{title.lower().replace(' ', '-')}.md"


def _identifier(name: str) -> str:
    return name if name.startswith("nsfd.") else f"nsfd.results.{name}"


def _reference_page(title: str) -> str:
    blocks = [f"# {title}"]
    for name in PAGES[title].split():
        is_importable = name.startswith("nsfd.")
        blocks.append(
            f"::: {_identifier(name)}\n    options: {{show_root_full_path: {is_importable}}}"
        )
    return "\n\n".join(blocks)


def _link_names(row: re.Match[str]) -> str:
    """A row of the list of public names, with each name a link to its entry.

    A name that has no entry is then a broken link, and fails the build.
    """
    _, owners, members, *rest = row[0].split("|")
    names = [name.removeprefix("nsfd.") for name in re.findall(r"`([\w.]+)`", owners)]
    if not names or names[0] not in NAMES:
        return row[0]
    owners = re.sub(
        r"`(?:nsfd\.)?(\w+)`", lambda name: f"[{name[0]}][{_identifier(NAMES[name[1]])}]", owners
    )
    if members.startswith(" `"):
        members = re.sub(r"`(\w+)`", rf"[`\1`][{_identifier(NAMES[names[0]])}.\1]", members)
    return "|".join(["", owners, members, *rest])
