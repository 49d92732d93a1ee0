"""Many triangles: their reserves, and back-tests."""
