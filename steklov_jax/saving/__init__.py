"""Results in files: what each kind of result writes, and how it is read back."""
