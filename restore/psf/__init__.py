"""Point spread functions as plain values, which files keep and operators apply. Knows no torch."""
