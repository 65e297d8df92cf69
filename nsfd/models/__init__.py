"""The models of the papers that nsfd follows.

Each is ordinary model text: `print(model.to_text())` shows its definitions, units and source.
Keywords replace parameters, and `initial` replaces initial values.
"""

from ._catalogue import ebola, ebola_simple, malaria, mseir, seir, sir, spiral

__all__ = ["ebola", "ebola_simple", "malaria", "mseir", "seir", "sir", "spiral"]
