"""Born-Oppenheimer dynamics, by the integrators and thermostats of ASE."""
