"""A liquid and its vapour in two boxes, which trade molecules and volume."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.moves.exchanges import Transfer, VolumeExchange
from .._core.runtime import Runtime
from .._core.series import Series
from .._core.state.ensembles import Gibbs as Measured
from ..analysis.estimates import Estimate, estimate
from ..analysis.results import MoveReport, Result
from ..analysis.survey import Doubt
from ..analysis.weights import WeightSums, bennett, insert_for
from ..arrays import Floats
from ..builders.boxes.packing import packed
from ..errors import InputError
from ..formats.varying import Frame
from ..moves.families import FAMILIES
from ..moves.generators import Generator
from ..moves.groups import Group, StepGroup
from ..moves.insertion import InsertionSearch, acceptance
from ..moves.tuning import Budget, measure
from ..systems.system import System
from .open_box import OpenBox, core_volume
from .open_chain import ExchangeGroup, OpenChain, derived

OF_A_BOX = "density", "count", "volume", "energy"
DENSITY, COUNT, VOLUME, ENERGY = range(4)  # the liquid's columns
VAPOUR, PRESSURE = 4, 8  # where the vapour's begin

# Sizing the boxes.
PACKING, LOOSER_IF_SMALL = 0.54, 0.14  # the share of a liquid that cores fill, less this over sqrt(sites)
LEAST_COUNT = 200  # molecules: fewer shift the vapour's density by more than a few per cent
WIDTH_MARGIN = 1.12  # over twice the cutoff
EVAPORATED = 0.15  # the share of the molecules that the liquid may lose, and still be wide enough
VAPOUR_COUNT = 6.0  # molecules: their number forgets its past the sooner, the fewer they are
VAPOUR_SIZES = (1.25, 300.0)  # the least and the most volume, over the liquid's at the start

# Shares of the work.
TRANSFERS, VOLUMES, IN_THE_LIQUID, IN_THE_VAPOUR = 0.25, 0.22, 0.52, 0.01
FIRST_VOLUME_STEP = 0.3  # over the root of the number of sites
VOLUME_BUDGET, AIMED_VOLUME_RATE = Budget(0, 0, least=30), 0.4
ROUND_WORK, MOST_ROUNDS = 2e5, 4  # nanoseconds for each site
WIDOM_WORK = (1e8, 2e6)  # in the liquid and in the vapour
SURVEYS, DELETIONS = 10, 100  # configurations of the liquid; test deletions in each

MERGED = "the phases have merged: this is near or above the critical point"
CRAMPED = 0.01  # of the volume trials
APART = 2.0  # two densities are, if they differ by this many times the sum of their spreads


def liquid_volume(molecule: System) -> float:
    """A rough guess, for each molecule."""
    if not (core := core_volume(molecule)):
        raise InputError(f"{molecule.name} has no Lennard-Jones sites, so it has no liquid")
    return core / (PACKING - LOOSER_IF_SMALL / len(molecule) ** 0.5)


def least_count(molecule: System, margin: float) -> int:
    """With fewer, the liquid would be narrower than `margin` times twice the cutoff."""
    return int(np.ceil((2 * margin * molecule.potential.cutoff) ** 3 / liquid_volume(molecule)))


def default_count(molecule: System) -> int:
    return max(LEAST_COUNT, int(least_count(molecule, WIDTH_MARGIN) / (1 - EVAPORATED)))


class Gibbs(OpenChain):
    """The Gibbs ensemble. Its averages are number densities, the pressure and the enthalpy, in core units."""

    def __init__(
        self,
        molecule: System,
        count: int,
        temperature_K: float,
        generator: Generator | None,
        seed: Sequence[int],
        priors: dict[str, Any] | None = None,
    ) -> None:
        self.molecule, self.count, self.temperature_K, self.seed = molecule, count, temperature_K, seed
        self.runtime = Runtime(seed)
        self.cell = np.eye(3) * (count * liquid_volume(molecule)) ** (1 / 3)
        self.boxes = []
        for _ in range(2):
            self.boxes.append(
                OpenBox([molecule], [count + 1], self.cell, temperature_K, self.runtime, generator, priors)
            )
            priors = self.boxes[0].catalogue.library.values
        self.state = Measured(*(box.state for box in self.boxes))
        first, second = (box.insertions[0].move for box in self.boxes)
        self.transfer = ExchangeGroup(("transfer", 0, 1), Transfer(first, second))
        first_step = FIRST_VOLUME_STEP / (count * len(molecule)) ** 0.5
        self.volume = StepGroup(("volume", 0, 1), VolumeExchange(first, second, first_step), largest_step=0.5)
        self.stride = max(count, 100)
        self.columns = [f"{phase} {name}" for phase in ("liquid", "vapour") for name in OF_A_BOX] + [
            "pressure"
        ]
        self.traced = {"liquid": DENSITY, "vapour": VAPOUR + DENSITY, "pressure": PRESSURE}

    def _list_groups(self) -> None:
        self.groups = [
            self.transfer,
            self.volume,
            *(g for box in self.boxes for g in (*box.insertions, *box.inner)),
        ]

    def warm_up(self) -> None:
        """The liquid starts with every molecule."""
        liquid, vapour = self.boxes
        for box in self.boxes:
            box.build_inner_moves()
            box.begin()
        self._list_groups()
        start = packed([self.molecule], [self.count], None, self.cell, int(np.sum(self.seed)))
        liquid.assembly.fill([start.positions.reshape(self.count, -1, 3)], self.cell)
        vapour.assembly.fill(vapour.assembly.molecules(), self.cell * VAPOUR_SIZES[0] ** (1 / 3))
        work = ROUND_WORK * self.count * len(self.molecule)
        self._share(transfers=False)
        self._run_unrecorded(0.3 * work)
        self._tune_volume()
        self._share()
        self._widen_vapour(self._run_unrecorded(work), work)
        self._tune_volume()
        self._share()
        self._run_unrecorded(work)
        InsertionSearch(liquid.insertions[0], liquid.generator, acceptance).run()
        overhead = insert_for(liquid.insertions[0].move, self.runtime, 0)[1]
        InsertionSearch(vapour.insertions[0], vapour.generator, acceptance, overhead).run()
        for box in self.boxes:
            if sum(box.assembly.counts):
                box.tune_inner_moves()
        self._tune_volume()
        cost = self._share()
        self._equilibrate([DENSITY], work, MOST_ROUNDS * work)
        self._end_warm_up(MOST_ROUNDS * work / cost)

    def _share(self, transfers: bool = True) -> float:
        shares: dict[Group, float] = {self.transfer: TRANSFERS, self.volume: VOLUMES} if transfers else {}
        densities = [sum(box.assembly.counts) / box.volume for box in self.boxes]
        for box, density in zip(self.boxes, densities, strict=True):
            if density:  # a move that finds no molecule would seem to cost nothing
                shares |= box.divided(box.inner, max(IN_THE_LIQUID * density / max(densities), IN_THE_VAPOUR))
        return self._share_work(shares)

    def _tune_volume(self) -> None:
        move = self.volume.move
        for gain in (2.0, 1.5, 1.0):
            rate = measure(self.state, [self.volume], VOLUME_BUDGET).acceptance
            move.step = min(move.step * np.exp(gain * (rate - AIMED_VOLUME_RATE)), self.volume.largest_step)

    def _expected_in_the_vapour(self, work: float) -> float:
        """The log of the number of molecules that the vapour would hold at its present size.

        A liquid's holes come and go, so this looks at several of its configurations, over so much `work`.
        """
        liquid, vapour = (box.insertions[0].move for box in self.boxes)
        inserted, deleted = [], []
        for _ in range(SURVEYS):
            self._run_unrecorded(work / SURVEYS)
            inserted.append(insert_for(liquid, self.runtime, WIDOM_WORK[0] / SURVEYS)[0][:, 0])
            deleted.append(liquid.test_deletions(DELETIONS))
        among_others = bennett(np.concatenate(inserted), np.concatenate(deleted))
        alone = WeightSums().add(insert_for(vapour, self.runtime, WIDOM_WORK[1])[0]).log_mean
        return float(np.log(sum(self.boxes[0].assembly.counts) + 1) + alone - among_others)

    def _widen_vapour(self, series: Series, work: float) -> None:
        """Where few molecules have evaporated, the liquid's weights say how dilute the vapour will be."""
        if estimate(series, VAPOUR + COUNT, series.count).mean > VAPOUR_COUNT / 2:
            return
        log_count, vapour = self._expected_in_the_vapour(work), self.boxes[1]
        factor = VAPOUR_COUNT * np.exp(-np.clip(log_count, -100, 100))
        wanted = np.clip(factor * vapour.volume, vapour.volume, VAPOUR_SIZES[1] * np.linalg.det(self.cell))
        (molecules,), scale = vapour.assembly.molecules(), (wanted / vapour.volume) ** (1 / 3)
        molecules = molecules + (scale - 1) * molecules.mean(axis=1, keepdims=True)
        vapour.assembly.fill([molecules], scale * np.asarray(vapour.state.cell))

    def averages(self) -> dict[str, Estimate]:
        def enthalpy(means: Floats) -> float:
            liquid, vapour = (
                (box[ENERGY] + means[PRESSURE] * box[VOLUME]) / box[COUNT] for box in (means, means[VAPOUR:])
            )
            return vapour - liquid

        series, transfers = self.measured(), self.transfer.move.accepted
        liquid = estimate(series, DENSITY, min(transfers, 1) * self.volume.move.accepted)
        vapour = estimate(series, VAPOUR + DENSITY, transfers)
        slower = min(liquid, vapour, key=lambda each: each.ess)
        return {
            "liquid": liquid,
            "vapour": vapour,
            "pressure": derived(series, lambda means: means[PRESSURE], vapour),
            "enthalpy": derived(series, enthalpy, slower),
        }

    def shortfall(self, result: Result) -> float:
        """No length of run would lift a doubt."""
        return 0.0 if result.doubts and self.series.count > 1000 else super().shortfall(result)

    def doubts(self) -> list[Doubt]:
        averages, move, found = self.averages(), self.volume.move, []
        liquid, vapour = averages["liquid"], averages["vapour"]
        if liquid.mean - vapour.mean < APART * (liquid.spread + vapour.spread):
            found.append(Doubt("merged phases", (), MERGED))
        if move.cramped > CRAMPED * move.attempts:
            message = (
                f"a box has reached twice the cutoff, {2 * self.molecule.potential.cutoff:g} A: "
                "use more molecules (count=...) or a shorter cutoff (cutoff=...)"
            )
            found.append(Doubt("cramped box", (), message))
        return found

    def moves(self) -> list[MoveReport]:
        reports = []
        for group in self.used_groups:
            box = next((number for number, box in enumerate(self.boxes) if group in box.inner), None)
            label = (
                group.family if box is None else f"{FAMILIES[group.family].label(group.key[2])}, box {box}"
            )
            settings = (self.boxes[0].insertions[0] if group is self.transfer else group).describe()
            reports.append(
                MoveReport(label, settings, group.move.attempts, group.move.accepted, group.family)
            )
        return reports

    def frames(self) -> list[Frame]:
        """The denser box first."""
        frames = [Frame(box.molecules(), np.asarray(box.state.cell)) for box in self.boxes]
        return sorted(frames, key=lambda frame: -len(frame.parts[0].positions) / np.linalg.det(frame.cell))
