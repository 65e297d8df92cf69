"""From LaTeX to model text. Nothing is executed.

The stages are source (tokens), macros, document (formulas and prose), cleaning, statements,
assignments, syntax (trees), system (what each symbol is), meaning (expressions) and writing.
"""
