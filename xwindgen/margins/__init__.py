"""What is true of each site alone: its cycles and its distribution."""
