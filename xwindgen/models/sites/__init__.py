"""What every per-site model shares."""
