"""The backbone torsions of a peptide, found from its bonds, so that its atoms need no names."""

from collections import Counter

from ..systems.species import Species
from ..systems.structure import Topology


def free_residues(species: Species) -> list[tuple[int, ...]]:
    """C-N-CA-C-N for each alpha carbon that is free and lies between two amides."""
    graph, elements = species.graph, species.system.topology.elements

    def bonded(atom: int, element: str) -> list[int]:
        return [other for other in graph.neighbours[atom] if elements[species.atoms[other]] == element]

    def carbonyls(atom: int) -> list[int]:
        return [carbon for carbon in bonded(atom, "C") if any(map(graph.is_leaf, bonded(carbon, "O")))]

    found: list[tuple[int, ...]] = []
    for centre in (atom for atom in graph.free if elements[species.atoms[atom]] == "C"):
        rows = (
            (before, nitrogen, centre, carbon, after)
            for nitrogen in bonded(centre, "N")
            for before in carbonyls(nitrogen)
            for carbon in carbonyls(centre)
            for after in bonded(carbon, "N")
        )
        if row := next((row for row in rows if len(set(row)) == len(row)), None):
            found.append(row)
    return found


def residue_labels(topology: Topology, centres: list[int]) -> list[str]:
    """`ALA 12`, with the chain or the alpha carbon's index where that alone would not tell them apart."""
    every = topology.residues if centres else []
    residues = [every[atom] for atom in centres]
    several_chains, counts = len({chain for chain, *_ in residues}) > 1, Counter(residues)
    return [
        f"{name} {number}{code}" + f", chain {chain}" * several_chains
        if counts[chain, name, number, code] == 1
        else f"{name}, atom {atom}"
        for atom, (chain, name, number, code) in zip(centres, residues, strict=True)
    ]
