"""Blurs, priors, noise, kernel estimation and metrics: from an image to a problem. Knows no files."""
