"""What every compiled kernel stands on: the compiler's settings, vector types and work arrays."""
