"""Laplace's equation, by the method of the paper."""
