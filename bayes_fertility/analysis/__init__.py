"""What is done with a fit: comparisons, scenarios, predictions and checks."""
