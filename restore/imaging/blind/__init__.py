"""Estimating the blur from the picture alone. `choice.estimate_blur` is the way in."""
