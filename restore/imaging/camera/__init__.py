"""What the pixels can be trusted for. `observation.observe` is the way in."""
