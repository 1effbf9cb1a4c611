"""Estimating the blur from the picture alone. `choice.BlindEstimator` is the way in."""
