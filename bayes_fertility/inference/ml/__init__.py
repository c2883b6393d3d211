"""Maximum likelihood, with the clusters' random effects integrated out by Laplace's method."""
