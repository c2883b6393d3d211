"""What the two families of single birth intervals, `duration` and `cox`, share."""
