"""The models of the papers that nsfd follows.

Each is ordinary model text: `print(model.to_text())` shows its definitions, units and source.
Keywords replace parameters, and `initial` replaces initial values.
"""

from nsfd.models._catalogue import (
    cycle,
    ebola,
    ebola_simple,
    fractional_seir,
    malaria,
    mseir,
    seir,
    sir,
    spiral,
)
from nsfd.models._mass_action import mass_action
from nsfd.models._results import (
    dissipative_constants,
    ebola_region,
    malaria_bound,
    malaria_envelope,
    malaria_populations,
    malaria_xi,
)

__all__ = [
    "cycle",
    "dissipative_constants",
    "ebola",
    "ebola_region",
    "ebola_simple",
    "fractional_seir",
    "malaria",
    "malaria_bound",
    "malaria_envelope",
    "malaria_populations",
    "malaria_xi",
    "mass_action",
    "mseir",
    "seir",
    "sir",
    "spiral",
]
