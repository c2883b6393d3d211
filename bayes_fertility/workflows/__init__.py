"""Whole jobs that end in a folder of results: one fit, every variant, many surveys."""
