"""A solution on its way out: result files, Molden, PySCF objects, and safe paths and text."""
