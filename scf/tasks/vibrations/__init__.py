"""The Hessian, from the forces at displaced points."""
