"""What a user waits for: the CPU time of whole commands, beside another installation if one is named."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import Any

from hard_cases import DATA, OBSERVABLES
from timing import command, figure, print_table, versus

import tmcmol

PINNED_C50 = (DATA / "c50-pinned.xyz", "--fix=0,1,48,49")
POLYPROPYLENE = "CC" + "[C@H](C)C" * 15 + "C"
SEEDS = range(1, 6)


def programs(against: Path | None) -> list[str | Path]:
    return [sys.executable, *([against] if against else [])]


def samples(report: dict[str, Any]) -> float:
    return float(min(report["observables"][name]["ess"] for name in OBSERVABLES))


def default_answers(scale: float, against: Path | None) -> None:
    cases = {
        "butane": ("butane",),
        "dodecane": ("dodecane",),
        "C50": ("C50",),
        "C50, pinned": PINNED_C50,
        "isotactic polypropylene, 15 units, pinned": (POLYPROPYLENE, "--distance=20"),
    }

    def rows() -> Iterator[list[str]]:
        for name, arguments in cases.items():
            row, ours = [name], None
            for python in programs(against if "C50" in name else None):
                runs = [command("run", *arguments, seed=seed, python=python) for seed in SEEDS]
                seconds = fmean(run.cpu_seconds for run in runs)
                sampling = fmean(run.report["cpu_seconds"] for run in runs)
                reliable = sum(run.report["reliable"] for run in runs)
                row += [versus(seconds, ours) if ours else figure(seconds), figure(sampling), f"{reliable}"]
                ours = ours or seconds
            yield row

    header = ["Case", *["Whole command", "Sampling", "Reliable, of 5"] * len(programs(against))]
    print_table("CPU seconds to the default answer", header, rows())


def starts(scale: float, against: Path | None) -> None:
    cases = {
        "300 waters under a pressure": ("water", "--count=300", "--density=0.997", "--pressure=1e5"),
        "20 C100 at 450 K": ("C100", "--count=20", "--density=0.765", "--temperature=450"),
    }

    def rows() -> Iterator[list[str]]:
        for name, arguments in cases.items():
            line = "run", *arguments, "--steps=10"
            ours, *others = (
                fmean(command(*line, seed=seed, python=python).cpu_seconds for seed in SEEDS[:2])
                for python in programs(against)
            )
            yield [name, figure(ours), *(versus(other, ours) for other in others)]

    print_table(
        "CPU seconds until a short run starts", ["Case", "tmcmol", *["Other"] * bool(against)], rows()
    )


def long_runs(scale: float, against: Path | None) -> None:
    """These get the thorough warm-up, which is not counted."""

    def rows(folder: Path) -> Iterator[list[str]]:
        chain = tmcmol.polymer("polyethylene", 15, forcefield="gaff2", distance=20)
        tmcmol.write(chain, top := folder / "chain.top")
        pins = ",".join(map(str, chain.fixed))
        all_atom = (top.with_suffix(".gro"), f"--forcefield={top}", "--cell=none", f"--fix={pins}")
        cases = {  # with the seconds of each program
            "C30, pinned": (("C30", "--distance=24"), 20, 20),
            "C50, pinned": (PINNED_C50, 20, 20),
            "C50": (("C50",), 20, 20),
            "isotactic polypropylene, 15 units, pinned": ((POLYPROPYLENE, "--distance=20"), 20, 300),
            "all-atom C30H62, pinned": (all_atom, 20, 120),
        }
        for name, (arguments, *lengths) in cases.items():
            row, ours = [name], None
            for python, seconds in zip(programs(against), lengths, strict=False):
                report = command("run", *arguments, f"--time={seconds * scale}", python=python).report
                cost = 1e3 * report["cpu_seconds"] / samples(report)
                row += [versus(cost, ours) if ours else figure(cost), f"{samples(report):,.0f}"]
                ours = ours or cost
            yield row

    with tempfile.TemporaryDirectory() as folder:
        header = ["Case", *["Cost", "Samples"] * len(programs(against))]
        print_table("Long runs: milliseconds per independent sample", header, rows(Path(folder)))
