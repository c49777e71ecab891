"""A latent regional wind that each site sees at three lags (Bessac, 2014, chapter 2)."""
