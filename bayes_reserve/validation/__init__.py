"""Engines compared, the model's fit, and the findings."""
