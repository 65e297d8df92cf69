"""The models of the papers that nsfd follows.

Each is ordinary model text: `print(model.to_text())` shows its definitions, units and source.
Keywords replace parameters, and `initial` replaces initial values.
"""

from ._catalogue import ebola, ebola_simple, malaria, mseir, seir, sir, spiral
from ._results import ebola_region, malaria_bound, malaria_envelope, malaria_populations, malaria_xi

__all__ = [
    "ebola",
    "ebola_region",
    "ebola_simple",
    "malaria",
    "malaria_bound",
    "malaria_envelope",
    "malaria_populations",
    "malaria_xi",
    "mseir",
    "seir",
    "sir",
    "spiral",
]
