"""Notes, checks of settings, display and safe writing."""
