"""What a calculator reads from `Atoms` besides elements and coordinates: charges, moments and spin."""

from dataclasses import dataclass
from typing import Any

from ..errors import InputError

_ARRAYS = ("initial_charges", "initial_magmoms")
_INFO = ("charge", "spin")


@dataclass(frozen=True, eq=False)
class CalculatorWithInputs:
    """Puts `arrays` and `info` on the atoms before `calculator` sees them, so that an ion stays an ion."""

    calculator: Any
    arrays: dict[str, Any]
    info: dict[str, Any]

    def get_potential_energy(self, atoms: Any) -> float:
        for name, values in self.arrays.items():
            if len(values) != len(atoms):
                raise InputError(
                    f"{name} were given for {len(values)} atoms, but the system has {len(atoms)}:"
                    " call from_ase on the whole system"
                )
            atoms.set_array(name, values)
        atoms.info.update(self.info)
        return float(self.calculator.get_potential_energy(atoms))


def with_inputs_of(atoms: Any, calculator: Any) -> Any:
    arrays = {name: atoms.get_array(name) for name in _ARRAYS if atoms.has(name) and atoms.arrays[name].any()}
    info = {name: atoms.info[name] for name in _INFO if name in atoms.info}
    return CalculatorWithInputs(calculator, arrays, info) if arrays or info else calculator
