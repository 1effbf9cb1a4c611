"""The one solve: a `Model`, its start, its preconditioner, and the run of a method on it."""
