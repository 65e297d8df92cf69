"""The papers' models, and numbers computed from each paper's own formulas."""

import json
from pathlib import Path

from nsfd import models

REFERENCE = json.loads((Path(__file__).parent / "data" / "papers.json").read_text())
MODELS = {
    "mseir": models.mseir(),
    **{f"seir{case}": models.seir(case) for case in (1, 2, 3)},
    **{f"malaria{case}": models.malaria(case) for case in (1, 2, 3)},
    "ebola": models.ebola(),
    "ebola_simple": models.ebola_simple(),
    "sir": models.sir(),
    "spiral": models.spiral(),
}
COMPARTMENTAL = [name for name in MODELS if name != "spiral"]
