"""The equations that the solver can solve."""
