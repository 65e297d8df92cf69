"""SBML in and out, through python-libsbml. A file becomes ordinary model text."""
