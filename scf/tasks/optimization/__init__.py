"""Minima, transition states and relaxed scans."""
