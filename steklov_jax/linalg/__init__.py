"""Eigensolvers and linear solves for any symmetric map. Nothing here knows of a boundary."""
