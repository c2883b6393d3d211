"""Drawing from the posterior by NUTS, until the chains have converged."""
