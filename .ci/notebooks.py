"""Runs each example notebook in a kernel. It must show a picture, and no error or warning."""

import tempfile
from pathlib import Path

import nbformat
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

paths = sorted(Path(__file__).parents[1].glob("examples/*.ipynb"))
assert paths
for path in paths:
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, AsyncKernelManager(ip="127.0.0.1"), timeout=300)
        client.execute(cwd=folder, cleanup_kc=True)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs), path.name
    assert not any("Warning" in output.get("text", "") for output in outputs), path.name
    print(f"{path.name}: {len(outputs)} outputs")
