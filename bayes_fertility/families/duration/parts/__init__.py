"""What only the `duration` family's own files use."""
