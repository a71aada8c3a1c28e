"""The choice between models, for any method."""
