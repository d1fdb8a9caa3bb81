"""How far fitted densities lie from the true one. `lridft.compare` is the way in."""
