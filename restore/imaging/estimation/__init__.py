"""From data to a `Model`."""
