"""The PyMC parts that every family shares."""
