"""Look at a result, and say where it is better than the picture was."""
