"""Takes the verb off the command line, and turns errors into messages and exit statuses."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

from deepobstacle import startup
from deepobstacle.analysis.album import FORMATS
from deepobstacle.errors import InputError, Interrupted, RunError

_TRAIN = """\
One run, or with -m a sweep. PROBLEM is a problem file or the name of an example.

  deepobstacle train domain=ball d=20
  deepobstacle train my_problem.yaml experiment=auto train.tolerance=0.01
  deepobstacle train -m domain=ball d=2,5,10 seed=0,1,2

`deepobstacle list` shows the config groups, and `train --cfg job` every key. All of Hydra's
flags work (`train --hydra-help`); hydra.run.dir=DIR chooses the run directory."""


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="deepobstacle",
        description="Solves the obstacle problem with neural networks, and bounds the error.",
        epilog="Exit status: 0 done, 1 a failed run, 2 bad input.",
    )
    parser.add_argument(
        "--version", action="version", version=f"deepobstacle {version('deepobstacle')}"
    )
    verbs = parser.add_subparsers(dest="verb", required=True, metavar="COMMAND")

    def verb(name: str, text: str, takes_run: bool = True) -> argparse.ArgumentParser:
        command = verbs.add_parser(name, help=text, description=text)
        if takes_run:
            command.add_argument("run", type=Path, metavar="RUN", help="a run directory")
        return command

    train = verb("train", "solve a problem, or sweep over settings", takes_run=False)
    train.usage = "deepobstacle train [-m] [PROBLEM] [KEY=VALUE ...]"
    train.description, train.formatter_class = _TRAIN, argparse.RawDescriptionHelpFormatter
    resume = verb("resume", "continue an interrupted run from its last checkpoint")
    resume.add_argument(
        "--device", help="auto, cpu, cuda or cuda:N (default: as the run was started)"
    )
    refine = verb("refine", "take a run further, in a new directory, until a tolerance is met")
    refine.add_argument(
        "overrides",
        nargs="*",
        default=[],
        metavar="KEY=VALUE",
        help="such as train.tolerance=0.01 or train.seconds=1800",
    )
    refine.add_argument("-o", "--output", type=Path, metavar="DIR", help="default: RUN-refined")
    evaluate = verb("eval", "errors and the error bound, on fresh points")
    evaluate.add_argument("--json", action="store_true", help="print one JSON object")
    evaluate.add_argument("--points", type=int, help="how many points (default: evaluation.points)")
    evaluate.add_argument("--seed", type=int, default=0, help="selects other points")
    predict = verb("predict", "values at your own points")
    predict.add_argument("points", type=Path, metavar="POINTS", help="a CSV or .npy file")
    predict.add_argument(
        "-o", "--output", type=Path, metavar="OUT.csv", help="default: standard output"
    )
    predict.add_argument("--keep", action="store_true", help="keep the input's other columns")
    predict.add_argument("--gradient", action="store_true", help="add the gradient of u")
    plot = verb("plot", "draw a run's figures again")
    plot.add_argument("--format", choices=FORMATS, help="default: evaluation.figure_format")
    plot.add_argument("--surface", action="store_true", help="also draw u as a surface")
    plot.add_argument("--animate", action="store_true", help="also draw u over time, as a GIF")
    export = verb("export", "write the fields for ParaView")
    export.add_argument("output", type=Path, metavar="OUT", help="OUT.vtu; in time, OUT.pvd")
    export.add_argument("--resolution", type=int, help="grid points along each axis")
    export.add_argument("--frames", type=int, help="in time: how many times (default: 21)")
    compare = verb("compare", "a table and a plot over runs or sweeps", takes_run=False)
    compare.add_argument("directories", type=Path, nargs="+", metavar="DIR")
    compare.add_argument("--csv", type=Path, metavar="F", help="also write the table here")
    compare.add_argument(
        "--plot", type=Path, metavar="F", help=".png, .pdf or .svg (default: DIR/compare.png)"
    )
    verb("list", "the config groups with their options, and the example problems", takes_run=False)
    return parser


def _command(module: str, function: str) -> Any:
    """The verbs' modules import torch, so each is loaded only when it is called."""
    with startup.loading():
        return getattr(import_module(f"deepobstacle.cli.{module}"), function)


def _dispatch(words: list[str]) -> int:
    if words[:1] == ["train"] and not {"-h", "--help"} & set(words):
        return int(_command("train", "train")(words[1:]))
    parser = _parser()
    known, rest = parser.parse_known_args(words)
    if known.verb == "refine" and not any(word.startswith("-") for word in rest):
        known.overrides += rest  # argparse leaves over those that follow an option
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    arguments = vars(known)
    verb = arguments.pop("verb")
    module, function = {
        "list": ("listing", "show_choices"),
        "compare": ("compare", "compare"),
        "refine": ("refine", "refine"),
        "eval": ("commands", "evaluate"),
    }.get(verb, ("commands", verb))
    _command(module, function)(**arguments)
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        startup.own_process()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # not every terminal can show L²
    try:
        return _dispatch(list(sys.argv[1:] if argv is None else argv))
    except (InputError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt as stop:
        print(str(stop) or "Interrupted.", file=sys.stderr)
        return 128 + (stop.signal if isinstance(stop, Interrupted) else 2)
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
