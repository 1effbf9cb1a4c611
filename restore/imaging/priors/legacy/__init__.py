"""The networks of weight files 1 and 2, which still load and run."""
