"""Draws the fit of one pair of atoms, for docs/theory.md."""

import argparse

import numpy as np

import lridft
from benchmarks.molecules import by_name
from integrals.basis import BOHR_IN_ANGSTROM
from scf.exports.plots import figure_at


def main() -> None:
    """Write the picture."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", nargs="?", default="pair-fit.png")
    result = lridft.run(by_name("CO"))
    mol, fit = result.mol, lridft.lri.LocalFit(result.mol)
    (first, second), (start, end) = fit.basis.slices, mol.atom_coords()
    between = result.density_matrix.copy()
    between[first, first] = between[second, second] = 0.0
    length = np.linalg.norm(end - start)
    places = np.linspace(-2, length + 2, 900)
    points, coefficients = start + np.outer(places, end - start) / length, fit.coefficients(between)
    values, x = mol.eval_gto("GTOval", points), BOHR_IN_ANGSTROM * places
    residual = np.sum(values @ between * values, axis=1)
    with figure_at(parser.parse_args().picture, (6.4, 4.2)) as figure:
        upper, lower = figure.subplots(2, sharex=True, height_ratios=[2.5, 1])
        upper.plot(x, residual, color="black", label="the pair's density")
        for atom, colour in enumerate(("#d55e00", "#0072b2")):
            on_atom = np.zeros_like(coefficients)
            on_atom[fit.auxiliary.slices[atom]] = coefficients[fit.auxiliary.slices[atom]]
            residual = residual - (part := fit.density(on_atom, points))
            upper.plot(x, part, "--", color=colour, label=f"its fit on {mol.atom_symbol(atom)}")
        upper.set(ylabel="density / (e/bohr³)")
        upper.secondary_xaxis("top").set_xticks([0, BOHR_IN_ANGSTROM * length], mol.elements)
        upper.legend(frameon=False)
        lower.plot(x, residual, color="black")
        lower.set(xlabel="along the bond / Å", ylabel="residual δρ")


if __name__ == "__main__":
    main()
