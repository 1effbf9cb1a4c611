"""Small helpers that several rooms share. They know nothing of the rest of the package."""
