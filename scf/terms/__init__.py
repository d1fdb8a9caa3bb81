"""The terms of the energy. Each takes a density matrix and gives energies, a matrix, a gradient."""
