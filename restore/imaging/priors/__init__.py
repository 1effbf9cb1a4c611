"""What sharp looks like. Each prior meets `solve.formulation.Prior`, and `catalogue.prior_for` finds it."""
