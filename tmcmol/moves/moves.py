"""The moves that a simulation can be given. Each covers whatever parts of the system it applies to.

Without weights, the mix is tuned in warm-up. With any, moves are attempted in proportion to them,
and a missing weight counts as 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ..errors import InputError, positive
from ..systems.system import System
from .families import FAMILIES, LOCAL_KINDS, REGROWTH_KINDS
from .generators import TMC, Generator


@dataclass(frozen=True)
class Move:
    """A kind of move that a user asks for."""

    weight: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.weight is not None:
            positive("a move's weight", self.weight)
        generator = getattr(self, "generator", TMC())
        if not isinstance(generator, Generator):
            raise InputError(f"expected a generator such as TMC() or CBMC(), not {generator!r}")

    def _families(self) -> tuple[str, ...]:
        raise NotImplementedError


def _check_kinds(move: "Regrow | LocalMoves", known: Sequence[str]) -> None:
    if move.kinds is None:
        return
    kinds = tuple(move.kinds) if isinstance(move.kinds, list | tuple) else (move.kinds,)
    if not kinds or any(kind not in known for kind in kinds):
        raise InputError(f"kinds must be some of {', '.join(known)}, not {move.kinds!r}")
    object.__setattr__(move, "kinds", tuple(dict.fromkeys(kinds)))


@dataclass(frozen=True)
class Regrow(Move):
    """Regrowth of molecules, or of parts of them.

    Parameters
    ----------
    generator : TMC, CBMC, AnnealedTMC, AlgorithmA or AlgorithmB, default TMC()
        How each stage is grown.
    kinds : str or list of str, optional
        Some of "whole"; "end"; "interior", a short segment by guided growth; "closure", a segment of any
        length by the collective closure, with TMC alone; "reptation"; for a polymer "segment", a few
        torsions that carry the rest along, and "rebridging", a closure with TMC alone, both by priors that
        know its side groups; in a melt "bridging", which rejoins two chains; in a liquid "nested", a short
        chain of shifts and turns of one small molecule; and for an all-atom molecule "rotamer", a side chain,
        and "annealed", a closure among softened pairs. By default the planner picks among them, and adds
        local moves unless regrowth alone does best.
    weight : float, optional
        Its share of the attempts, in proportion to the other moves' weights. Tuned by default.

    Examples
    --------
    >>> from tmcmol import CBMC, Regrow, Simulation, molecule
    >>> moves = [Regrow(CBMC(8), "reptation")]
    >>> Simulation(molecule("dodecane"), moves=moves, seed=1).run(1000).acceptance > 0.5
    True
    """

    generator: Generator = field(default_factory=TMC)
    kinds: Sequence[str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_kinds(self, REGROWTH_KINDS)
        for kind in self.kinds or ():
            if not FAMILIES[kind].accepts(self.generator):
                raise InputError(
                    f"{kind} takes {FAMILIES[kind].takes}, not {type(self.generator).__name__}()"
                )

    def _families(self) -> tuple[str, ...]:
        return tuple(self.kinds or REGROWTH_KINDS)


@dataclass(frozen=True)
class LocalMoves(Move):
    """Plain Metropolis within molecules.

    Parameters
    ----------
    kinds : str or list of str, optional
        Some of "pivot", "bend", "stretch", "displacement", "crankshaft", "flex" and "hybrid", a short
        trajectory of an all-atom molecule. All by default.
    step : float, optional
        The largest turn in radians, or shift in angstrom. Tuned by default.
    leaps : float, default 0
        With a `step`: the share of pivots and crankshafts that add a third of a turn.
    weight : float, optional
        As for `Regrow`.
    """

    kinds: Sequence[str] | None = None
    step: float | None = field(default=None, kw_only=True)
    leaps: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_kinds(self, LOCAL_KINDS)
        if self.step is not None:
            positive("step", self.step)
        if positive("leaps", self.leaps, or_zero=True) > 1 or (self.leaps and self.step is None):
            raise InputError(f"leaps is a share from 0 to 1 and needs a step, so it cannot be {self.leaps!r}")

    def _families(self) -> tuple[str, ...]:
        return tuple(self.kinds or LOCAL_KINDS)


@dataclass(frozen=True)
class Translate(Move):
    """A shift of a whole molecule, by a step that warm-up tunes. `weight` is as for `Regrow`."""

    def _families(self) -> tuple[str, ...]:
        return ("translation",)


@dataclass(frozen=True)
class Rotate(Move):
    """A rotation of a whole molecule, by a step that warm-up tunes. `weight` is as for `Regrow`."""

    def _families(self) -> tuple[str, ...]:
        return ("rotation",)


@dataclass(frozen=True)
class ChangeVolume(Move):
    """A scaling of the cell, which a simulation with a pressure adds itself. `weight` is as for `Regrow`."""

    def _families(self) -> tuple[str, ...]:
        return ("volume",)


@dataclass(frozen=True)
class Widom(Move):
    """Test insertions, which give `Result.chemical_potential`, the excess chemical potential in kT.

    Parameters
    ----------
    molecule : str or System
        The test particle, which is never kept.
    generator : default TMC()
        How it is grown. Algorithm A and restarts give no weight, and cannot be used.
    weight : float, optional
        As for `Regrow`.
    """

    molecule: System | str
    generator: Generator = field(default_factory=TMC)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.molecule, System | str):
            raise InputError(f"Widom needs a molecule's name or a System, not {self.molecule!r}")

    def _families(self) -> tuple[str, ...]:
        return ("widom",)


def default_moves(generator: Generator | None = None) -> list[Move]:
    """What a simulation uses unless told otherwise: planned regrowth, translation and rotation.

    Parameters
    ----------
    generator : default TMC()
        That of the regrowths.

    Examples
    --------
    >>> from tmcmol import CBMC, default_moves
    >>> [type(move).__name__ for move in default_moves(CBMC())]
    ['Regrow', 'Translate', 'Rotate']
    """
    return [Regrow(generator or TMC()), Translate(), Rotate()]
