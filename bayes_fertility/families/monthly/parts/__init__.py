"""What only the `monthly` family's own files use."""
