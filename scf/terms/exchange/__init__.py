"""Exact exchange, -½ Σ_spin tr(D K[D]), with K from a grid, four-centre integrals or pair fits."""
