"""What is stored: CF metadata, the model format, and Zarr stores."""
