"""The ways in and out: ASE, geomeTRIC, PySCF and Molden."""
