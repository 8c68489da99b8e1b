"""A landing site, and the fitting of its funnel to the terrain."""
