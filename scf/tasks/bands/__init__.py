"""A band structure and the density of states, from a converged density."""
