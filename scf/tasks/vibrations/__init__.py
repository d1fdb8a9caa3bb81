"""The Hessian from differences of forces."""
