"""Laplace's equation in the plane, by the method of the paper. Start reading at equation.py."""
