"""The experiments of the five papers, as `scripts/reproduce_papers.py` reruns them."""
