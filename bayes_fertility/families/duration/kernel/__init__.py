"""The compiled log-likelihood of the `duration` family, and its gradient."""
