"""The compiled log-likelihood of the `monthly` family, and its gradient."""
