"""Densities on arrays, shared by kernels, priors and analysis."""
