"""Hierarchical Bayesian models of births, birth spacing and child deaths."""
