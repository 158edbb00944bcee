"""The commands and their options. What is not given stays None, so that a misplaced option can be refused."""

import argparse
import re
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

from ..errors import InputError
from ..methods import METHODS
from . import commands
from .calculators import BUILT_IN

SYSTEM_HELP = (
    "a molecule's name, a SMILES string, a structure file, harmonic-chain, bead-chain, or mixture "
    "(the paper's 2D model); several molecules make a mixed box"
)
CALCULATOR_HELP = f"an ASE calculator as the energy: {', '.join(BUILT_IN)} or module:Class"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(allow_abbrev=False, **settings)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that `--shifts -3,1` is a value

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _whole(text: str) -> int:
    """Also takes 1e6."""
    try:
        if re.fullmatch(r"\d+(\.\d+)?[eE]\d\d?", text) and float(text).is_integer():
            return int(float(text))
        return int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a whole number, not {text!r}") from None


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number, not {text!r}") from None


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _list_of(kind: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    return lambda text: [kind(item.strip()) for item in text.split(",")]


def _pair(text: str) -> list[float]:
    if text.count(",") != 1:
        raise argparse.ArgumentTypeError(f"expected two numbers and a comma, not {text!r}")
    return _list_of(_number)(text)


def _indices(text: str) -> list[int]:
    """0,1,8-11"""
    found: list[int] = []
    for item in text.split(","):
        if match := re.fullmatch(r"\s*(\d{1,7})-(\d{1,7})\s*", item):
            first, last = map(int, match.groups())
            if first > last:
                raise argparse.ArgumentTypeError(f"the range {item} runs backwards")
            found += range(first, last + 1)
        else:
            found.append(_whole(item))
    return found


def _distances(text: str) -> list[float]:
    """1,2,5 or first:last:count"""
    if text.count(":") != 2:
        return _list_of(_number)(text)
    *ends, count = text.split(":")
    (first, last), gaps = map(_number, ends), _whole(count) - 1
    if not 0 < gaps < 1000:
        raise argparse.ArgumentTypeError("the count in first:last:count must be from 2 to 1000")
    return [first + (last - first) * index / gaps for index in range(gaps + 1)]


def _add_system(parser: _Parser, distance: Callable[[str], Any] | None) -> None:
    parser.add_argument("system", metavar="SYSTEM", nargs="+", help=SYSTEM_HELP)
    group = parser.add_argument_group("molecules")
    add = group.add_argument
    add("--temperature", type=_number, metavar="K", help="in kelvin (300)")
    add("--fix", type=_indices, metavar="0,1,8-11", help="pin these atoms, counted from 0")
    if distance is not None:
        add("--distance", type=distance, metavar="D", help="pin a chain's ends this many angstrom apart")
    add("--forcefield", metavar="FILE", help="a force-field file (TraPPE-UA for alkanes)")
    add("--calculator", metavar="NAME", help=CALCULATOR_HELP)
    add("--topology", type=_path, metavar="FILE", help="atoms and bonds for a file that lacks them")
    add("--frame", type=_whole, metavar="I", help="which frame of a trajectory to start from (the last)")
    add("--free-stereo", action="store_const", const=True, help="let stereocentres and double bonds invert")
    add("--count", type=_list_of(_whole), metavar="N,...", help="pack a box with so many of each molecule")
    add("--density", type=_number, metavar="G/CM3", help="the packed box's density")
    add = group.add_mutually_exclusive_group().add_argument
    add("--united-atom", action="store_const", const=True, help="carbons include their hydrogens")
    add("--all-atom", dest="united_atom", action="store_const", const=False, help="they do not")

    group = parser.add_argument_group("model systems (energies in kT)")
    add = group.add_argument
    add("--bonds", type=_whole, metavar="N", help="the length of a harmonic-chain or bead-chain (10)")
    add("--stiffness", type=_number, metavar="K", help="a bead-chain's angles cost K (1 + cos theta)")
    add("--excluded-volume", type=_number, metavar="SIGMA", help="the diameter of its beads")
    add("--shifts", type=_pair, metavar="LOW,HIGH", help="the range of the mixture's displacements (-2,2)")
    add = group.add_mutually_exclusive_group().add_argument
    add("--fene", type=_pair, metavar="K,RMAX", help="a bead-chain's bonds are FENE springs (30,1.5)")
    add("--spring", type=_pair, metavar="K,R0", help="or harmonic ones")
    add("--bond-table", type=_path, metavar="FILE", help="or two columns: length and energy")


def _add_method(parser: _Parser, sweeps: bool = False) -> None:
    def some(kind: Callable[[str], Any]) -> Callable[[str], Any]:
        return _list_of(kind) if sweeps else kind

    title = "methods (--method, --n, --trials and --distance take lists)" if sweeps else "method"
    add = parser.add_argument_group(title).add_argument
    default = "tmc,tmc-b,cbmc,metropolis" if sweeps else "tmc"
    add("--method", type=some(str), metavar="NAME", help=f"{', '.join(METHODS)} ({default})")
    add("--prior", choices=("fitted", "paper"), help="both by default" if sweeps else "fitted by default")
    add("--n", type=some(_whole), metavar="N", help="steps of the truncated chain (tuned; A: 4, B: 10)")
    add("--trials", type=some(_whole), metavar="K", help="CBMC's trials per stage (tuned)")
    add("--step", type=_number, metavar="SCALE", help="scales the truncated chain's transformations")
    add("--unguided", action="store_const", const=True, help="A' or B': a coin decides each step")
    add("--restart", action="store_const", const=True, help="B starts from the reconstructed x_0")
    add("--rule", choices=("metropolis", "heat-bath"), help="accepts trials, and the steps of A and B")
    add("--steps", type=_whole, metavar="N", help="attempted moves (as many as take a second or two)")
    add("--warmup", type=_whole, metavar="N", help="unrecorded steps after tuning (to suit the size)")
    add("--seed", type=_whole, metavar="S", help="makes the run repeatable")


def _add_output(parser: _Parser, *, sampling: bool, plot: bool) -> None:
    add = parser.add_argument_group("output").add_argument
    if sampling:
        add(
            "--output", type=_path, metavar="FILE", help="a trajectory: .extxyz .xyz .traj .pdb .dcd .xtc .h5"
        )
        add("--interval", type=_whole, metavar="N", help="steps between frames (100)")
        add("--checkpoint", type=_path, metavar="FILE", help="kept up to date, for tmcmol resume")
    if plot:
        add("--plot", type=_path, metavar="FILE", help="a picture: .png .pdf .svg")
    if sampling or plot:
        add("--overwrite", action="store_true", help="replace existing files")
    add("--json", action="store_true", help="print one JSON object")


def _version() -> str:
    try:
        return metadata.version("tmcmol")
    except metadata.PackageNotFoundError:
        return "(not installed)"


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="tmcmol", description="Monte Carlo regrowth with truncated Markov chains.")
    parser.add_argument("--version", action="version", version=f"tmcmol {_version()}")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(function: Callable[[argparse.Namespace], str]) -> _Parser:
        own = choices.add_parser(function.__name__, help=function.__doc__, description=function.__doc__)
        own.set_defaults(command=function)
        return own

    run = command(commands.run)
    _add_system(run, _number)
    _add_method(run)
    run.add_argument("--widom", metavar="MOLECULE", help="insert it, for its excess chemical potential")
    run.add_argument("--replicas", type=_whole, metavar="N", help="independent runs on threads, pooled")
    _add_output(run, sampling=True, plot=False)

    resume = command(commands.resume)
    resume.add_argument("checkpoint", type=_path, metavar="CHECKPOINT")
    resume.add_argument("--steps", type=_whole, metavar="N", required=True, help="how many more")
    resume.add_argument("--calculator", metavar="NAME", help="repeat it if it was module:Class")
    _add_output(resume, sampling=False, plot=False)

    compare = command(commands.compare)
    _add_system(compare, _distances)
    _add_method(compare, sweeps=True)
    _add_output(compare, sampling=True, plot=True)
    for own in (run, compare):
        own.add_argument("--pressure", type=_number, metavar="PA", help="in pascal: the volume may change")

    energy = command(commands.energy)
    _add_system(energy, _number)
    _add_output(energy, sampling=False, plot=False)

    extension = command(commands.extension)
    _add_system(extension, None)
    extension.add_argument(
        "--distances", type=_distances, required=True, metavar="D,...", help="a list, or first:last:count"
    )
    _add_method(extension)
    _add_output(extension, sampling=False, plot=True)

    figures = command(commands.figures)
    figures.add_argument("directory", type=_path, nargs="?", default="figures", metavar="DIRECTORY")
    figures.add_argument("--quick", action="store_true", help="fewer samples")
    figures.add_argument("--overwrite", action="store_true", help="replace existing files")
    return parser
