"""Local RI."""
