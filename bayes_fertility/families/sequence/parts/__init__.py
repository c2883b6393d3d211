"""What only the `sequence` family's own files use."""
