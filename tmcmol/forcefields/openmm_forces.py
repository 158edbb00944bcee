"""Translate the forces of an OpenMM System into terms, and list those that have no exact translation."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Floats
from ..systems.potential import MAX_TORSION_ORDER, Terms
from ..units import KJ_PER_MOL
from .forms import Rows, periodic_torsion, ryckaert_bellemans_torsion

NM = 10.0  # A
NONBONDED_METHODS = ("NoCutoff", "CutoffNonPeriodic", "CutoffPeriodic", "Ewald", "PME", "LJPME")

# Harmonic impropers as OpenMM's readers write them, and the factor that makes their k ours
UNWRAPPED_IMPROPER = "k*(theta-theta0)^2"
IMPROPERS = {
    UNWRAPPED_IMPROPER: 2.0,
    "k*min(dtheta,2*pi-dtheta)^2;dtheta=abs(theta-theta0)": 2.0,
    "0.5*k*(thetap-theta0)^2;thetap=step(-(theta-theta0+pi))*2*pi+theta+step(theta-theta0-pi)*(-2*pi)": 1.0,
}


def plain(value: Any) -> Any:
    """A quantity as a number in OpenMM's own units: nm, kJ/mol, radians, dalton and e."""
    from openmm.unit import is_quantity, md_unit_system

    return value.value_in_unit_system(md_unit_system) if is_quantity(value) else value


def _table(source: Any, noun: str) -> Iterator[list[Any]]:
    """The parameters of each bond, angle, exception or the like, without their units."""
    for index in range(getattr(source, f"getNum{noun}s")()):
        yield [plain(value) for value in getattr(source, f"get{noun}Parameters")(index)]


def _carries_energy(force: Any) -> bool:
    """OpenMM's readers add a force for each kind of term, whether or not there are any."""
    if type(force).__name__ in ("CMMotionRemover", "AndersenThermostat"):
        return False
    counts = [getattr(force, f"getNum{noun}s", None) for noun in ("Particle", "Bond", "Angle", "Torsion")]
    return not any(counts) or any(count() for count in counts if count)


class Translation:
    """`sites` has each atom's sigma, epsilon and charge; `unsupported` names what the terms leave out."""

    def __init__(self, system: Any) -> None:
        self.sites = np.zeros((system.getNumParticles(), 3))
        self.exclusions: list[tuple[int, int]] = []
        self.cutoff = np.inf
        self.unsupported: list[str] = []
        self._rows = Rows()
        self._torsions: dict[tuple[int, ...], Floats] = {}
        self._has_nonbonded = False

        for a, b, length in _table(system, "Constraint"):
            self._rows.add("rigid", (a, b), [NM * length])
        readers = {
            "HarmonicBondForce": self._bonds,
            "HarmonicAngleForce": self._angles,
            "PeriodicTorsionForce": self._periodic_torsions,
            "RBTorsionForce": self._rb_torsions,
            "CustomTorsionForce": self._impropers,
            "NonbondedForce": self._nonbonded,
        }
        for force in filter(_carries_energy, system.getForces()):
            name = type(force).__name__
            reason = readers[name](force) if name in readers else ""
            if reason is None and force.usesPeriodicBoundaryConditions():
                reason = " (periodic)"
            if reason is not None:
                self.unsupported.append(name + reason)
        for atoms, series in self._torsions.items():
            if series.any():
                self._rows.add("torsion", atoms, series)
        self.terms: dict[str, Terms] = self._rows.terms()

    # Each reader returns None, or why its force is not translated in full.

    def _bonds(self, force: Any) -> None:
        for a, b, length, k in _table(force, "Bond"):
            if k:
                self._rows.add("spring", (a, b), (k * KJ_PER_MOL / NM**2, NM * length))

    def _angles(self, force: Any) -> None:
        for *atoms, angle, k in _table(force, "Angle"):
            if k:
                self._rows.add("bend", atoms, (k * KJ_PER_MOL, angle, 0.0))

    def _add_torsion(self, atoms: list[int], series: Floats) -> None:
        key = tuple(min(atoms, atoms[::-1]))
        self._torsions[key] = self._torsions.get(key, 0.0) + KJ_PER_MOL * series

    def _periodic_torsions(self, force: Any) -> str | None:
        reason = None
        for *atoms, order, phase, k in _table(force, "Torsion"):
            if 0 <= order <= MAX_TORSION_ORDER:
                self._add_torsion(atoms, periodic_torsion(k, order, phase))
            elif k:
                reason = f" (periodicity {order}, past {MAX_TORSION_ORDER})"
        return reason

    def _rb_torsions(self, force: Any) -> None:
        for row in _table(force, "Torsion"):
            self._add_torsion(row[:4], ryckaert_bellemans_torsion(row[4:]))

    def _impropers(self, force: Any) -> str | None:
        written = "".join(force.getEnergyFunction().split()).rstrip(";")
        expression = re.sub(r"3\.14159(3|265\d*)(?!\d)", "pi", written).removesuffix(";pi=pi")
        names = [force.getPerTorsionParameterName(i) for i in range(force.getNumPerTorsionParameters())]
        if expression not in IMPROPERS or sorted(names) != ["k", "theta0"] or force.getNumGlobalParameters():
            return f" ({written})"
        reason = None
        for *atoms, values in _table(force, "Torsion"):
            k, angle = values[names.index("k")], values[names.index("theta0")]
            # Without wrapping, the energy jumps at 180 degrees unless the minimum is at zero.
            if k and abs(angle) > (0.0 if expression == UNWRAPPED_IMPROPER else np.pi + 1e-9):
                reason = f" ({written} with theta0 = {angle:.4g})"
            elif k:
                self._rows.add("improper", atoms, (IMPROPERS[expression] * k * KJ_PER_MOL, angle))
        return reason

    def _nonbonded(self, force: Any) -> str | None:
        if self._has_nonbonded:
            return " (a second one)"
        self._has_nonbonded = True
        method = NONBONDED_METHODS[force.getNonbondedMethod()]
        particles = np.array(list(_table(force, "Particle"))).reshape(-1, 3)
        # Charges that are simply cut off would only mislead a cheap model.
        charged = method == "NoCutoff"
        self.sites = particles[:, [1, 2, 0]] * [NM, KJ_PER_MOL, charged]
        for a, b, charges, sigma, epsilon in _table(force, "Exception"):
            self.exclusions.append((a, b))
            if epsilon or (charges and charged):
                self._rows.add("pair", (a, b), (NM * sigma, KJ_PER_MOL * epsilon, charges * charged))
        if method != "NoCutoff":
            self.cutoff = NM * plain(force.getCutoffDistance())
            return f" ({method}; only NoCutoff is compiled)"
        if force.getNumParticleParameterOffsets() or force.getNumExceptionParameterOffsets():
            return " (parameter offsets)"
        return None if force.getIncludeDirectSpace() else " (no direct space)"
