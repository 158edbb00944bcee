"""Independent Boltzmann samples of a small acyclic molecule at 300 K, in NumPy and with no Markov chain.

Positions are batches, (count, atoms, 3). Pins are ignored: samples of the free molecule are also
samples of the pinned one, each with its pins somewhere else.
"""

from itertools import combinations

import numpy as np

from tmcmol.units import BOLTZMANN, COULOMB

KT = BOLTZMANN * 300


def dot(a, b):
    return np.einsum("...d,...d->...", a, b)


def unit(vectors):
    return vectors / np.sqrt(dot(vectors, vectors))[..., None]


def lengths(x, atoms):
    return np.linalg.norm(x[:, atoms[:, 0]] - x[:, atoms[:, 1]], axis=-1)


def dihedrals(x, atoms):
    a, b, c, d = (x[:, column] for column in np.transpose(atoms))
    near, far = np.cross(b - a, c - b), np.cross(c - b, d - c)
    return np.arctan2(dot(np.cross(near, far), unit(c - b)), dot(near, far))


def volumes(x, atoms):
    a, b, c, d = (x[:, column] for column in np.transpose(atoms))
    return dot(b - a, np.cross(c - a, d - a))


def bond_energy(potential, kind, values, r):
    if kind == "spring":
        return values[0] / 2 * (r - values[1]) ** 2
    if kind == "fene":
        return -values[0] / 2 * values[1] ** 2 * np.log(np.maximum(1 - (r / values[1]) ** 2, 1e-300))
    shortest, longest, energies = potential.bond_tables[int(values[0])]
    return np.interp(r, np.linspace(shortest, longest, len(energies)), energies, np.inf, np.inf)


def bend_energy(values, cosine):
    k, angle, stiffness = np.transpose(values)
    return k / 2 * (np.arccos(np.clip(cosine, -1, 1)) - angle) ** 2 + stiffness * (1 + cosine)


def pair_energy(potential, sigma, epsilon, r):
    sixth, edge = (sigma / r) ** 6, potential.shifted * (sigma / potential.cutoff) ** 6
    return 4 * epsilon * (sixth * (sixth - 1) - edge * (edge - 1)) * (r < potential.cutoff)


def free_bond_energy(potential, ends, r):
    """All the terms on these two atoms alone."""
    bonds = (
        bond_energy(potential, kind, v, r) for kind, atoms, v in bonds_of(potential) if set(atoms) == ends
    )
    pairs = (pair_energy(potential, *v, r) for atoms, *v in pairs_of(potential) if set(atoms) == ends)
    return sum(bonds) + sum(pairs)


def bonds_of(potential):
    for kind in ("spring", "fene", "table"):
        for atoms, values in zip(*potential.terms[kind], strict=True):
            yield kind, atoms, values


def pairs_of(potential):
    excluded = {frozenset(pair) for pair in potential.exclusions.tolist()}
    sigma, epsilon = potential.sigma, potential.epsilon
    for i, j in combinations(range(len(sigma)), 2):
        if {i, j} not in excluded and epsilon[i] * epsilon[j]:
            yield np.array([i, j]), (sigma[i] + sigma[j]) / 2, (epsilon[i] * epsilon[j]) ** 0.5
    for atoms, values in zip(*potential.terms["pair"], strict=True):
        yield atoms, *values[:2]


def energies(system, x):
    """Each term that the molecule has, in eV."""
    potential, terms, found = system.potential, system.potential.terms, {}
    for kind, atoms, values in bonds_of(potential):
        energy = bond_energy(potential, kind, values, lengths(x, atoms[None])[:, 0])
        found["bond"] = found.get("bond", 0) + energy
    atoms, values = terms["bend"]
    if len(atoms):
        arms = (unit(x[:, atoms[:, end]] - x[:, atoms[:, 1]]) for end in (0, 2))
        found["bend"] = bend_energy(values, dot(*arms)).sum(axis=1)
    atoms, values = terms["torsion"]
    if len(atoms):
        phi = dihedrals(x, atoms)
        found["torsion"] = values[:, 0].sum() + sum(
            wave(n * phi) @ values[:, 2 * n - 1 + column]
            for n in range(1, 7)
            for column, wave in enumerate((np.cos, np.sin))
            if values[:, 2 * n - 1 + column].any()
        )
    atoms, values = terms["improper"]
    if len(atoms):
        strain = (dihedrals(x, atoms) - values[:, 1] + np.pi) % (2 * np.pi) - np.pi
        found["improper"] = strain**2 @ values[:, 0] / 2
    for atoms, sigma, epsilon in pairs_of(potential):
        energy = pair_energy(potential, sigma, epsilon, lengths(x, atoms[None])[:, 0])
        found["lj"] = found.get("lj", 0) + energy
    if potential.charges.any():
        atoms = np.array([atoms for atoms, *_ in pairs_of(potential)])
        found["coulomb"] = COULOMB / lengths(x, atoms) @ potential.charges[atoms].prod(axis=1)
    return found


def keeps_stereo(system, x):
    atoms, signs = system.potential.terms["handed"]
    handed = (signs[:, 0] * volumes(x, atoms) > 0).all(axis=1)
    atoms, signs = system.potential.terms["cis_trans"]
    return handed & (signs[:, 0] * np.cos(dihedrals(x, atoms)) > 0).all(axis=1)


def measurements(system, x):
    found = energies(system, x) | {"rg2": x.var(axis=1).sum(axis=1)}
    spans = system.potential.terms["bend"].atoms[:, ::2]
    if len(spans):  # the gaps that closures bridge
        found["gap"] = lengths(x, spans).mean(axis=1)
    for kind, atoms, _ in list(bonds_of(system.potential))[::2]:
        found[f"{kind} {atoms}"] = lengths(x, atoms[None])[:, 0]
    # A move that favours one direction in space shows in no energy.
    found["direction"] = (x[:, -2] - x[:, 0]).sum(axis=1)
    found["offset of the first atom"] = (x[:, 0] - x.mean(axis=1)).sum(axis=1)
    return found


def _draw(rng, count, grid, weights):
    cumulative = np.append(0, np.cumsum(weights[1:] + weights[:-1]))
    return np.interp(rng.random(count) * cumulative[-1], cumulative, grid)


def weighted_samples(system, count, seed=0):
    """Draws from the paper's prior, grown from atom 0, and the Boltzmann factor of all that it leaves out."""
    rng, potential = np.random.default_rng(seed), system.potential
    rigid = {frozenset(atoms.tolist()): r for atoms, (r,) in zip(*potential.terms["rigid"], strict=True)}
    bends = {
        (b, frozenset((a, c))): values for (a, b, c), values in zip(*potential.terms["bend"], strict=True)
    }
    x, drawn_with = np.zeros((count, len(system), 3)), np.zeros(count)
    queue = [(-1, 0, atom) for atom in system.topology.neighbours[0]]
    for parent, centre, atom in queue:
        direction = unit(rng.normal(size=(count, 3)))
        if (values := bends.get((centre, frozenset((parent, atom))))) is not None:
            grid = np.linspace(-1, 1, 4001)
            cosine = _draw(rng, count, grid, np.exp(-bend_energy(values, grid) / KT))
            drawn_with += bend_energy(values, cosine)
            axis = unit(x[:, parent] - x[:, centre])
            direction = cosine[:, None] * axis + np.sqrt(1 - cosine**2)[:, None] * unit(
                np.cross(axis, direction)
            )
        r = np.full(count, rigid.get(frozenset((centre, atom)), np.nan))
        if np.isnan(r[0]):
            grid = np.linspace(1e-3, 8, 80_000)
            r = _draw(
                rng, count, grid, grid**2 * np.exp(-free_bond_energy(potential, {centre, atom}, grid) / KT)
            )
            drawn_with += free_bond_energy(potential, {centre, atom}, r)
        x[:, atom] = x[:, centre] + r[:, None] * direction
        queue += [(centre, atom, other) for other in system.topology.neighbours[atom] if other != centre]
    left_out = sum(energies(system, x).values()) - np.nan_to_num(drawn_with, posinf=0)
    return x, np.exp(-left_out / KT) * keeps_stereo(system, x)


def exact_samples(system, count, seed=0):
    """Rejection sampling. Its ceiling is the largest of many weights, which the rest next to never pass."""
    rng, kept, ceiling = np.random.default_rng(seed), [], None
    while sum(map(len, kept)) < count:
        x, weights = weighted_samples(system, 40_000, rng)
        ceiling = ceiling or weights.max()
        kept.append(x[rng.random(len(x)) * ceiling < weights])
    return np.concatenate(kept)[:count]


def weighted_averages(system, count, seed=0):
    """{name: (mean, error)} for the energies, `rg2` and the free energy from the paper's prior."""
    x, weights = weighted_samples(system, count, seed)
    found = {"free_energy": (-np.log(weights.mean()), weights.std() / weights.mean() / count**0.5)}
    x, weights = x[weights > 0], weights[weights > 0] / weights.sum()
    for name, values in (energies(system, x) | {"rg2": x.var(axis=1).sum(axis=1)}).items():
        mean = weights @ values
        found[name] = (mean, np.linalg.norm(weights * (values - mean)))
    return found
