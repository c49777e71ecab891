"""What is measured of a record and an ensemble, and how the two are judged."""
