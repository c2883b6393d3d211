"""DHS, MICS and IPUMS-DHS files."""
