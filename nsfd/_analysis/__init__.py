"""Analysis of a model: R0, equilibria, regions, stability and bifurcation."""
