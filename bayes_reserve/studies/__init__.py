"""Study files and saved results: what must know every model."""
