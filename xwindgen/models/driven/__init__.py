"""Models that follow covariates."""
