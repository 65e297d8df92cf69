"""Remake the manual's pictures, by running the code of each page that shows what it saves.

Run it as `python docs/tools/pictures.py`. The benchmarks make the pictures of speed.
"""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

import matplotlib

DOCS = Path(__file__).resolve().parents[1]


def remake(page: Path) -> None:
    text = page.read_text("utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.S))
    shown = [page.parent / path for path in re.findall(r"!\[[^]]*\]\(([^)]+)\)", text)]
    pictures = [path for path in shown if f'"{path.name}"' in code]
    if not pictures:
        return
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(code, {})
        for path in pictures:
            shutil.copyfile(path.name, path)
            print("made", path.relative_to(DOCS.parent))


if __name__ == "__main__":
    matplotlib.use("Agg")
    for page in [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]:
        remake(page)
