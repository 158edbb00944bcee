"""What `adsorb` found."""

import os
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from ..sampling.estimates import Estimate
from ..sampling.results import MoveReport, Stop, moves_table, plain, table
from .guests import shown, verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class HostReport:
    """One unit cell: its `mass` in g/mol, `density` in g/cm3, and helium `void_fraction`.

    The box has at least `repeats` cells along each axis. `types` are the force field's for its atoms.
    """

    name: str
    formula: str
    mass: float
    density: float
    void_fraction: float
    repeats: tuple[int, ...]
    types: tuple[str, ...]

    def __str__(self) -> str:
        return (
            f"{self.name}: {self.formula}, {self.mass:.2f} g/mol for each cell, {self.density:.4f} g/cm3, "
            f"helium void fraction {self.void_fraction:.3f}\n"
            f"{' x '.join(map(str, self.repeats))} cells; site types {', '.join(self.types)}"
        )


@dataclass(frozen=True)
class Loading:
    """One point of an isotherm.

    Attributes
    ----------
    fugacity : float
        The sum of the guests' `fugacities`, in Pa. `pressure` is what they came from, if one was given.
    per_cell, mol_per_kg : dict of str to Estimate
        Absolute loadings, by guest: molecules in a unit cell, and moles in a kilogram of host.
    enthalpy : Estimate or None
        Of adsorption from the ideal gas, in kJ/mol: negative if heat is given off.
    accepted_swaps : int
        Insertions and deletions.
    """

    fugacity: float
    fugacities: dict[str, float]
    pressure: float | None
    per_cell: dict[str, Estimate]
    mol_per_kg: dict[str, Estimate]
    enthalpy: Estimate | None
    accepted_swaps: int
    cpu_seconds: float
    moves: tuple[MoveReport, ...]


@dataclass(frozen=True)
class Adsorption:
    """Henry coefficients or an isotherm. Print it for a table.

    Attributes
    ----------
    host : HostReport
    henry, enthalpy : dict of str to Estimate, or None
        By guest, at infinite dilution, in mol/kg/Pa and kJ/mol. None if there are `points`.
    points : tuple of Loading
    equation_of_state : str or None
        What turned pressures into fugacities.
    cpu_seconds, setup_seconds : float
        Of production, and of all before it.
    stopped : tuple of str
        What ended each point or guest, as in `Result`.
    """

    host: HostReport
    temperature_K: float
    henry: dict[str, Estimate] | None
    enthalpy: dict[str, Estimate] | None
    points: tuple[Loading, ...]
    equation_of_state: str | None
    cpu_seconds: float
    setup_seconds: float
    seed: int
    stopped: tuple[Stop, ...]

    @property
    def reliable(self) -> bool:
        loadings = [each for point in self.points for each in point.per_cell.values()]
        return all(each.reliable for each in (*loadings, *(self.henry or {}).values()))

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON: what is undefined is left out, and what is infinite becomes None."""
        found = asdict(self)
        return dict(plain(found | {"points": found["points"] or None, "reliable": self.reliable}))

    def summary(self, verbose: bool = False) -> str:
        """`verbose` adds each point's moves."""
        conditions = f"{self.temperature_K:g} K"
        if self.equation_of_state:
            conditions += f"; fugacities by the {self.equation_of_state} equation"
        parts = [f"{self.host}\n{conditions}", self._isotherm() if self.points else self._henry()]
        parts.append(verdict(self.stopped, self.reliable, self.cpu_seconds, self.setup_seconds, self.seed))
        if verbose:
            parts += [f"{point.fugacity:.6g} Pa\n{moves_table(point.moves)}" for point in self.points]
        return "\n\n".join(parts)

    def __str__(self) -> str:
        return self.summary()

    def _henry(self) -> str:
        rows = [["guest", "Henry coefficient (mol/kg/Pa)", "enthalpy (kJ/mol)", "ESS"]]
        for name, each in (self.henry or {}).items():
            rows.append([name, shown(each), str((self.enthalpy or {}).get(name, "")), f"{each.ess:,.0f}"])
        return table(rows)

    def _isotherm(self) -> str:
        rows = [["pressure (Pa)", "guest", "fugacity (Pa)", "per cell", "mol/kg", "enthalpy (kJ/mol)", "ESS"]]
        for point in self.points:
            pressure, enthalpy = f"{point.pressure or 0:.6g}", str(point.enthalpy or "")
            for name, each in point.per_cell.items():
                loadings = shown(each), shown(point.mol_per_kg[name]).removesuffix(" (unreliable)")
                enthalpy = enthalpy.removesuffix(" (unreliable)")
                rows.append(
                    [pressure, name, f"{point.fugacities[name]:.6g}", *loadings, enthalpy, f"{each.ess:,.0f}"]
                )
                pressure = enthalpy = ""
        return table(rows if self.equation_of_state else [row[1:] for row in rows])

    def plot(self, path: str | os.PathLike[str] | None = None, *, overwrite: bool = False) -> "Figure":
        """Draw the isotherm or the Henry coefficients, with the enthalpies, and save that to any `path`."""
        from ..sampling.plotting import save
        from .phase_plots import draw_henry, draw_isotherm

        title = f"{self.host.name} at {self.temperature_K:g} K"
        if not self.points:
            return save(draw_henry(title, self.henry or {}, self.enthalpy or {}), path, overwrite)
        points = sorted(self.points, key=lambda point: point.fugacity)
        figure = draw_isotherm(
            title,
            "pressure" if self.equation_of_state else "fugacity",
            [point.pressure or point.fugacity for point in points],
            {name: [point.mol_per_kg[name] for point in points] for name in points[0].mol_per_kg},
            [point.enthalpy for point in points],
            self.host.mass / 1e3,
        )
        return save(figure, path, overwrite)
