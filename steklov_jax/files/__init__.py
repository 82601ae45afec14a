"""Atomic writes, and the archive that holds saved results, checkpoints and messages."""
