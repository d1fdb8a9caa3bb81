"""Kohn-Sham calculations with local RI."""
