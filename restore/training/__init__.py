"""`restore train`: the simulated cameras that make its data, and its loop."""
