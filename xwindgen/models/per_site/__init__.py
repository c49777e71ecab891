"""Models of each site alone. A coupling ties their driving noise together."""
