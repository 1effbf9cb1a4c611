"""Estimate a blur: by a search, as a field of kernels, from stars, or from the frames of a burst."""
