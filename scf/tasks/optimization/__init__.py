"""The search for a minimum of the energy."""
