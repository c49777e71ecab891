"""What models of a few sites, fitted together in one task, have in common."""
