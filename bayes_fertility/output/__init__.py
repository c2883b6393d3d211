"""What people read: plots and the report."""
