"""An OpenMM System as an ASE calculator."""

from typing import Any, ClassVar

import numpy as np
from ase.calculators.calculator import Calculator, all_changes

from ..errors import require
from ..units import KJ_PER_MOL


class OpenMMCalculator(Calculator):
    """The energy of the OpenMM System serialised in `xml`, on the double-precision Reference platform."""

    implemented_properties: ClassVar[list[str]] = ["energy"]

    def __init__(self, xml: str) -> None:
        super().__init__()
        self.xml = xml
        self._context: Any = None

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return type(self), (self.xml,)

    def calculate(self, atoms: Any = None, properties: Any = None, system_changes: Any = all_changes) -> None:
        super().calculate(atoms, properties, system_changes)
        if self._context is None:
            self._context = self._new_context()
        positions = self.atoms.positions / 10
        if self.atoms.pbc.any():
            self._context.setPeriodicBoxVectors(*np.array(self.atoms.cell) / 10)
        self._context.setPositions(positions)
        energy = self._context.getState(getEnergy=True).getPotentialEnergy()
        self.results = {"energy": KJ_PER_MOL * energy.value_in_unit(self._energy_unit)}

    def _new_context(self) -> Any:
        openmm = require("openmm", "openmm", "an OpenMM energy")
        self._energy_unit = openmm.unit.kilojoule_per_mole
        system = openmm.XmlSerializer.deserialize(self.xml)
        # Constraints carry no energy, and OpenMM refuses those on massless atoms.
        for index in reversed(range(system.getNumConstraints())):
            system.removeConstraint(index)
        platform = openmm.Platform.getPlatformByName("Reference")
        return openmm.Context(system, openmm.VerletIntegrator(0.001), platform)
