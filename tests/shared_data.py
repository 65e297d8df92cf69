"""Published models and data that are not ours to keep. The environment variable NSFD_SBML_DATA
names their folder, and the tests that read them are skipped without it."""

import json
import os
from pathlib import Path

import pytest

AT_HAND = bool(os.environ.get("NSFD_SBML_DATA"))
FOLDER = Path(os.environ.get("NSFD_SBML_DATA") or "absent").resolve()
needs_shared_data = pytest.mark.skipif(not AT_HAND, reason="NSFD_SBML_DATA is not set")


def cases(name):
    return json.loads((FOLDER / "reference" / name).read_text("utf-8")) if AT_HAND else []


LITERATURE = cases("literature.json")
