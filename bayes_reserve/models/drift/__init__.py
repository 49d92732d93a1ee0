"""Drift, which has a posterior alone."""
