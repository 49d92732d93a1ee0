"""Chain ladder, the GLMs and the allocative methods."""
