"""Arguments that an equilibrium attracts every positive run. Each gives a proof, or None."""
