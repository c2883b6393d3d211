"""The compiled log-likelihood of the `cox` family, and its gradient."""
