"""Figures. Each function returns a matplotlib figure, and `style.save` writes it."""
