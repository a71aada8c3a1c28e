"""What is inferred: the parameters and their prior, the forward model, and its draws."""
