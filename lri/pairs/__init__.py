"""The fit of each atom pair's orbital products, solved and stored in the frame of its bond."""
