"""How far is the fitted density from the true one, and what does a larger auxiliary set buy?"""

from pathlib import Path

import lridft

result = lridft.run(Path(__file__).with_name("water.xyz"))
comparison = lridft.compare(result, aux=["coarse", "normal", "fine"])

print(f"{'fit':<18}{'set':<8}{'functions':>10}{'L1 norm / e':>13}{'Hartree error / uHa':>21}")
for row in comparison.rows:
    error = 1e6 * row.robust_hartree_error
    print(f"{row.fit:<18}{row.aux:<8}{row.n_functions:10d}{row.l1_norm:13.4f}{error:21.3f}")

worst = comparison.rows[0].pairs[0]
print(f"worst pair of the first row: atoms {worst.atoms}, {worst.self_energy:.1e} hartree")

# comparison.write_report("water-report") would add the pictures.
