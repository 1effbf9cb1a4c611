"""Scores, tables, plots and the page of a comparison between methods."""
