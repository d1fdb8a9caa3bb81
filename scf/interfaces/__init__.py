"""Where other programs call ours: an ASE calculator, and a Hartree term for PySCF."""
