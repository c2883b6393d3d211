"""The compiled log-likelihood of the `sequence` family, and its gradient."""
