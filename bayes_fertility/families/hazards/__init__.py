"""Simultaneous hazards of a birth and of each child's death, with correlated random effects."""
