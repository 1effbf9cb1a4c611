"""The prior `learned`: a cascade of networks, which renew the forward operator in stages."""
