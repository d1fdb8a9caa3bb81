"""What follows from a result by formulas alone: symmetry, normal modes and thermochemistry."""
