"""The `timeopt` command."""

from __future__ import annotations

import argparse
import contextlib
import io
import os
import re
import shlex
import signal
import sys
import time
import traceback
import warnings
from collections.abc import Iterator, Sequence
from importlib import resources
from pathlib import Path

from mpi4py import MPI

from . import __version__
from .base.parallel import on_root
from .command.case import load_case
from .command.case_estimate import estimate_for
from .command.case_run import run_case
from .command.verdict import verdict
from .discrete.ksp import PREFIX, lent
from .errors import InputError, TimeOptError, UnreachableError
from .meshes.mesh import read_mesh
from .meshes.survey import describe
from .outputs import results

# The first class that fits an error gives the exit code. Code 1 is left for a bug.
_EXIT_CODES = {InputError: 2, UnreachableError: 3, TimeOptError: 4, OSError: 5}
_EPILOG = """exit codes:
  0  done
  2  bad input
  3  the target is out of reach
  4  the solver failed or met a limit
  5  a file could not be written"""


def main(argv: Sequence[str] | None = None, comm: MPI.Comm = MPI.COMM_WORLD) -> int:
    """Run the command on all ranks of `comm`, and return its exit code."""
    if argv is None:
        argv = sys.argv[1:]
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # PETSc would report `| head` as a crash
        warnings.formatwarning = lambda message, *_, **__: f"timeopt: warning: {message}\n"
    stderr = sys.stderr
    with _rank_0_speaks(comm):
        try:
            words, petsc = _split_petsc_options(argv)
            arguments = _parser().parse_args(words, argparse.Namespace(petsc_options=petsc))
            arguments.command(arguments, comm)
        except SystemExit as stop:  # from argparse
            return int(stop.code or 0)
        except BrokenPipeError:  # the reader has gone, and Python would flush to it again on exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (TimeOptError, OSError) as error:
            print(f"timeopt: {error}", file=sys.stderr)
            return next(code for kind, code in _EXIT_CODES.items() if isinstance(error, kind))
        except BaseException as error:
            # This may have struck one rank alone, and the others would wait for it for ever.
            code, note = {
                KeyboardInterrupt: (130, "timeopt: Interrupted. A run goes on with --resume."),
                MemoryError: (4, "timeopt: Out of memory. Use fewer steps or a coarser mesh."),
            }.get(type(error), (1, traceback.format_exc()))
            print(note, file=stderr, flush=True)
            if comm.size > 1:
                comm.Abort(code)
            return code
    return 0


@contextlib.contextmanager
def _rank_0_speaks(comm: MPI.Comm) -> Iterator[None]:
    if comm.rank > 0:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            yield
        return
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack a letter of a name
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    yield


def _split_petsc_options(argv: Sequence[str]) -> tuple[list[str], dict[str, str | None]]:
    """The command's own words, and the options for PETSc with the value that follows each."""
    flag = f"-{PREFIX}"
    words: list[str] = []
    options: dict[str, str | None] = {}
    for previous, word in zip(["", *argv], argv, strict=False):
        if word.startswith(flag):
            options[word.removeprefix(flag)] = None
        elif previous.startswith(flag) and not re.match(r"--|-[a-z]", word):
            options[previous.removeprefix(flag)] = word
        else:
            words.append(word)
    return words, options


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="timeopt",
        description="Find the fastest way to heat or cool a meshed part.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"timeopt {__version__}")
    commands = parser.add_subparsers(required=True, metavar="{init,mesh,run}")

    init = commands.add_parser("init", help="write a commented case and its mesh to start from")
    init.add_argument("folder", type=Path, metavar="DIR")
    init.set_defaults(command=_init)

    mesh = commands.add_parser("mesh", help="list the groups of a mesh")
    mesh.add_argument("file", type=Path, metavar="FILE", help="a mesh or a CAD file")
    mesh.add_argument("--tags", type=Path, nargs="+", default=[], help="XDMF files with its tags")
    mesh.set_defaults(command=_mesh)

    run = commands.add_parser(
        "run",
        help="solve a case and write its results",
        epilog=f"Options such as -{PREFIX}pc_type gamg go to PETSc's linear solver.",
    )
    run.add_argument("case", type=Path, metavar="CASE.toml")
    run.add_argument(
        "--out", type=Path, default=Path("results"), metavar="DIR", help="default: results"
    )
    run.add_argument("--resume", action="store_true", help="go on from the checkpoint in DIR")
    run.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")
    run.add_argument(
        "--estimate",
        action=argparse.BooleanOptionalAction,
        help="estimate the error from the steps and the mesh. Default: unless that takes long",
    )
    run.add_argument("--quiet", action="store_true", help="print no progress")
    run.set_defaults(command=_run)
    return parser


def _init(arguments: argparse.Namespace, comm: MPI.Comm) -> None:
    folder, names = arguments.folder, ("case.toml", "plate.msh")

    def copy() -> None:
        results.prepare(folder)
        if taken := [name for name in names if (folder / name).exists()]:
            raise InputError(f"{folder / taken[0]} exists already. Choose another folder.")
        template = resources.files("timeopt_fenicsx.command") / "template"
        for name in names:
            (folder / name).write_bytes((template / name).read_bytes())

    on_root(comm, copy)
    command = ["timeopt", "run", str(folder / names[0]), "--out", str(folder / "results")]
    print(f"Wrote a case and its mesh. To solve it:\n  {shlex.join(command)}")


def _mesh(arguments: argparse.Namespace, comm: MPI.Comm) -> None:
    print(describe(read_mesh(arguments.file, comm=comm, tags=arguments.tags)))


def _run(arguments: argparse.Namespace, comm: MPI.Comm) -> None:
    started = time.perf_counter()
    case = load_case(arguments.case, comm)
    if not arguments.quiet:
        with contextlib.suppress(OSError):  # as with the progress, no reader is no reason to stop
            print(*case.overview, sep="\n")
    options = {"petsc_options": arguments.petsc_options, "progress": not arguments.quiet}
    with lent(arguments.petsc_options, override=True):  # they outrank PETSC_OPTIONS
        solution = run_case(
            case, arguments.out, options, resume=arguments.resume, overwrite=arguments.overwrite
        )
        seconds = time.perf_counter() - started
        estimate = estimate_for(solution, arguments.out, seconds, is_wanted=arguments.estimate)
    print(*on_root(comm, lambda: verdict(case, solution, estimate, arguments.out)), sep="\n")
