"""What the generated pages of the reference hold."""

# By page, in order. A name without "nsfd." is a kind of result, which users get but never import.
PAGES = {
    "Models": "nsfd.Model nsfd.load nsfd.from_latex Flow",
    "Runs": "nsfd.solve nsfd.Solution Events",
    "Sweeps": "nsfd.sweep nsfd.Sweep nsfd.grid nsfd.samples nsfd.prcc PRCC",
    "Fits": "nsfd.fit nsfd.Fit Prediction nsfd.likelihood nsfd.Likelihood",
    "R0": "nsfd.r0 nsfd.next_generation NextGeneration nsfd.elasticities Elasticities",
    "Formulas": "nsfd.r0_formula nsfd.formulas Formulas Endemic nsfd.report Report",
    "Equilibria": "nsfd.equilibria Equilibria Equilibrium "
    "nsfd.bifurcation Bifurcation Branch Point Coefficients",
    "Stability": "nsfd.global_stability GlobalStability Finding "
    "nsfd.conserved_totals nsfd.invariant_region Region Total",
    "Schemes": "nsfd.consistency Consistency FixedPoint nsfd.convergence Convergence nsfd.schemes",
    "Denominators": "nsfd.denominators",
    "Built-in models": "nsfd.models",
    "Matrices": "nsfd.matrix",
    "Plots": "nsfd.plot",
    "Assertions": "nsfd.testing",
    "Errors": "nsfd.ModelError nsfd.SolverError nsfd.ModelWarning",
}

# The module of nsfd that defines each kind of result.
RESULTS = {
    "Bifurcation": "_api.bifurcation",
    "Branch": "_analysis.equilibria.diagram",
    "Coefficients": "_analysis.equilibria.centre_manifold",
    "Consistency": "_analysis.discrete.consistency",
    "Convergence": "_api.convergence",
    "Elasticities": "_api.threshold",
    "Endemic": "_api.formulas",
    "Equilibria": "_analysis.equilibria.equilibrium",
    "Equilibrium": "_analysis.equilibria.equilibrium",
    "Events": "_api.events",
    "Finding": "_analysis.common.findings",
    "FixedPoint": "_analysis.discrete.fixed_points",
    "Flow": "_api.model",
    "Formulas": "_api.formulas",
    "GlobalStability": "_analysis.stability.report",
    "NextGeneration": "_analysis.threshold.reproduction",
    "PRCC": "_api.prcc",
    "Point": "_analysis.equilibria.diagram",
    "Prediction": "_api.prediction",
    "Region": "_analysis.regions.region",
    "Report": "_api.report",
    "Total": "_analysis.regions.region",
}
