"""What a run found."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from .._core.state.observables import UNITS
from .estimates import Estimate


@dataclass(frozen=True)
class MoveReport:
    """One kind of move, with the settings that warm-up chose for it."""

    name: str
    settings: str
    attempts: int
    accepted: int


@dataclass(frozen=True)
class Result:
    """Everything covers all production steps so far.

    `acceptance` is that of the regrowth moves or, without any, of all moves. `evaluations` counts the
    trial points whose energy or guide was computed. Free energies are in kT.
    """

    steps: int
    acceptance: float
    cpu_seconds: float
    evaluations: int
    observables: dict[str, Estimate]
    moves: tuple[MoveReport, ...]
    prior: str | None = None
    free_energy: Estimate | None = None
    chemical_potential: Estimate | None = None
    calculator_calls: int | None = None
    seed: int | None = None
    replicas: tuple["Result", ...] = field(default=(), repr=False)

    @property
    def reliable(self) -> bool:
        """Whether every average is. Free energies have their own flags."""
        return all(estimate.reliable for estimate in self.observables.values())

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON: what is undefined is left out, and what is infinite becomes None."""
        found: dict[str, Any] = plain(
            asdict(self) | {"reliable": self.reliable, "replicas": len(self.replicas) or None}
        )
        return found

    def __str__(self) -> str:
        lines = [
            f"{self.steps:,} steps in {self.cpu_seconds:.3g} CPU s, acceptance {self.acceptance:.4g}"
            + (f", {self.prior} prior" if self.prior else "")
            + (f", {self.calculator_calls:,} calculator calls" if self.calculator_calls is not None else "")
            + (f", {len(self.replicas)} replicas" if self.replicas else f", seed {self.seed}"),
            "",
        ]
        units = {} if "x0" in self.observables else UNITS
        rows = [["observable", "mean", "unit", "ESS", "R-hat" if self.replicas else ""]]
        rows += [
            [
                name,
                str(each),
                units.get(name, ""),
                f"{each.ess:,.0f}",
                f"{each.rhat:.3f}" if each.rhat else "",
            ]
            for name, each in self.observables.items()
        ]
        for name, each in (
            ("free energy", self.free_energy),
            ("excess chemical potential", self.chemical_potential),
        ):
            if each:
                rows.append([name, str(each), "kT", f"{each.ess:,.0f}", ""])
        moves = [["move", "attempts", "acceptance", "settings"]]
        moves += [
            [
                move.name,
                f"{move.attempts:,}",
                f"{move.accepted / move.attempts:.3g}" if move.attempts else "",
                move.settings,
            ]
            for move in self.moves
        ]
        return "\n".join([*lines, table(rows), "", table(moves)])


def plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
