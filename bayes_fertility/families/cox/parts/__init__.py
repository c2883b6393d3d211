"""What only the `cox` family's own files use."""
