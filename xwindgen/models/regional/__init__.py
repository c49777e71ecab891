"""The regional model: hidden regimes that drive the spatial modes of a whole field."""
