"""The equations. interface.py says what each must provide, and the solver asks no more."""
