"""A solution on its way out: result files, Molden, cubes, plots and PySCF objects."""
