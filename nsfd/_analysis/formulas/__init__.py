"""The analysis of a model as formulas in its parameters."""
