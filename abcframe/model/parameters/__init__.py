"""The fitted parameters: their priors, constraints, vectors and derived quantities."""
