"""What only the `hazards` family's own files use."""
