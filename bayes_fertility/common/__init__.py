"""What every layer uses: writing files safely, showing progress, and formatting numbers."""
