"""What all the networks share: their layers, their precision, and the loading of their weights."""
