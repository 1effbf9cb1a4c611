"""What the priors share: the data term, the change of variables, the first guess, and the run."""
