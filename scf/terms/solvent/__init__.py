"""A dielectric continuum around the molecule: its surface, its response, and their terms."""
