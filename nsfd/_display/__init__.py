"""Models, schemes and reports as LaTeX and HTML."""
