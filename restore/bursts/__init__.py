"""Merge the frames of a burst, by restoring one alone and improving on that with the others."""
