"""Several frames of one scene as one picture under one kernel."""
