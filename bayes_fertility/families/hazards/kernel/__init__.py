"""The compiled log-likelihood of the `hazards` family, and its gradient."""
