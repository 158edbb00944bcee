"""Adsorption and coexistence: against RASPA3, tMC against CBMC, and whole commands."""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from timing import figure, print_table, run_peer, versus

import tmcmol
from tmcmol import CBMC, TMC, AnnealedTMC

MODEL = Path(__file__).parent.parent / "data" / "alkanes-in-silica.toml"
ALKANES = "raspa3_adsorption.py"
HEXANE_GAS_WEIGHT, BUTANE_GAS_WEIGHT = 0.016422, 0.130444  # RASPA3's own, so that it need not find them


def command(*arguments: object) -> tuple[dict[str, Any], float, float]:
    """Its report, and the CPU and wall seconds of the whole process."""

    def cpu_seconds() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    cpu, wall = cpu_seconds(), time.monotonic()
    line = [sys.executable, "-m", "tmcmol", *map(str, arguments), "--seed=1", "--json"]
    report = json.loads(subprocess.run(line, capture_output=True, text=True, check=True).stdout)
    return report, cpu_seconds() - cpu, time.monotonic() - wall


def against_raspa(scale: float, mfi: Path) -> None:
    def peer(script: str, *arguments: object) -> list[dict[str, Any]]:
        grids = (["--grid=0.15"], [])
        return list(filter(None, (run_peer(script, mfi, *arguments, *grid) for grid in grids)))

    def rows() -> Iterator[list[str]]:
        shared = ("--forcefield", MODEL, "--time", 2 * scale)
        report, seconds, _ = command("adsorb", mfi, "hexane", "--temperature=573", *shared)
        henry, production = report["henry"]["hexane"], report["cpu_seconds"]
        ours = seconds + production * ((100 * henry["error"] / henry["mean"]) ** 2 - 1)
        options = ("--temperature=573", f"--cycles={int(250 * scale)}", f"--ideal-weight={HEXANE_GAS_WEIGHT}")
        theirs = [
            each["cpu_s_for_1_percent"] + each["cpu"]["setup_s"]
            for each in peer(ALKANES, "hexane", "widom", *options)
        ]
        yield ["CPU s for hexane's Henry coefficient to 1%", figure(ours), *(versus(c, ours) for c in theirs)]

        report, *_ = command("adsorb", mfi, "butane", "--temperature=300", "--fugacity=100", *shared)
        ours = 1e6 * report["cpu_seconds"] / report["points"][0]["accepted_swaps"]
        options = ("--pressure=100", f"--cycles={int(250 * scale)}", f"--ideal-weight={BUTANE_GAS_WEIGHT}")
        theirs = [
            each["cpu_us_per_accepted_swap"]
            for each in peer(ALKANES, "butane", "gcmc", "--burn-in=200", *options)
        ]
        yield [
            "Microseconds for an accepted swap of butane",
            figure(ours),
            *(versus(c, ours) for c in theirs),
        ]

        model = ("--forcefield", MODEL.with_name("co2-in-silica.toml"), "--time", 5 * scale)
        report, *_ = command("adsorb", mfi, "CO2", "--temperature=353", "--fugacity=1e5", *model)
        ours = 1e6 * report["cpu_seconds"] / report["points"][0]["accepted_swaps"]
        runs = peer("raspa3_co2.py", f"--cycles={int(600 * scale)}")
        theirs = [each["cpu_us_per_accepted_swap"] for each in runs]
        yield ["The same of CO2, with charges", figure(ours), *(versus(c, ours) for c in theirs)]

    print_table("In MFI, against RASPA3", ["Cost", "tmcmol", "RASPA3 with grids", "without"], rows())


def against_cbmc(scale: float, mfi: Path) -> None:
    def swaps(method: Any) -> tuple[float, int]:
        conditions = {"fugacity_Pa": 500, "forcefield": MODEL, "seconds": 4 * scale, "progress": False}
        found = tmcmol.adsorb(mfi, "2,2-dimethylbutane", 433, method=method, seed=1, **conditions)
        return found.cpu_seconds, found.points[0].accepted_swaps

    def transfers(method: Any) -> tuple[float, int]:
        conditions = {"count": 70, "cutoff": 10, "seconds": 40 * scale, "progress": False}
        found = tmcmol.coexist("octane", 300, method=method, seed=1, **conditions)
        return found.cpu_seconds, found.points[0].accepted_transfers

    def rows() -> Iterator[list[str]]:
        cases = {
            "2,2-dimethylbutane in MFI": (swaps, [CBMC(), CBMC(8), CBMC(24), AnnealedTMC()]),
            "octane at 300 K": (transfers, [CBMC(), CBMC(24)]),
        }
        for name, (run, rivals) in cases.items():
            ours = None
            for method in (TMC(), *rivals):
                seconds, accepted = run(method)
                cost = 1e3 * seconds / max(accepted, 1)
                ours = ours or cost
                label = f"{type(method).__name__}({getattr(method, 'trials', None) or ''})"
                yield [name, label, versus(cost, ours), f"{accepted:,}"]

    print_table("Milliseconds for an accepted exchange", ["Case", "Method", "Cost", "Accepted"], rows())


def whole_commands(scale: float, mfi: Path) -> None:
    pressures = ",".join(f"{10 ** (power / 2):.3g}" for power in range(10))
    report, _, wall = command("adsorb", mfi, "butane", "--temperature=300", "--pressure", pressures)
    errors = [
        each["error"] / each["mean"] for point in report["points"] for each in point["per_cell"].values()
    ]
    rows = [["butane in MFI at ten pressures from 1 to 31,600 Pa", figure(wall), f"{max(errors):.1%}"]]
    report, _, wall = command("coexist", "2-methylpropane", "--temperature=300")
    liquid = report["points"][0]["liquid_density"]
    rows.append(
        ["2-methylpropane at 300 K, its liquid", figure(wall), f"{liquid['error'] / liquid['mean']:.1%}"]
    )
    print_table("With the default settings, on two cores", ["Command", "Wall seconds", "Largest error"], rows)
