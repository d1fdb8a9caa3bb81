"""How far fitted densities lie from the true one. `scf.compare` is the way in."""
