"""Many triangles: their reserves, their total, and back-tests."""
