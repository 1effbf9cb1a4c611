"""The sections of `scripts.benchmark`. Each is a module whose `run` yields tables."""
