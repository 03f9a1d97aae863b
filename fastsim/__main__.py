"""The command line, ``python -m fastsim``."""

import argparse
import sys
from collections.abc import Callable
from functools import partial

from ._genetics.command import add_arguments, scan_files
from ._precompile import fill_cache
from ._version import __version__
from .studies.catalog import STUDIES, reproduce
from .studies.demo import demo


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m fastsim", description="Single index models.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="a real table, the paper's estimator and a scan")
    filling = commands.add_parser("compile", help="fill the cache of kernels for the usual fits")
    filling.add_argument("--jobs", type=int, metavar="N", help="processes (default: one per core)")
    add_arguments(commands.add_parser("associate", help="scan a genome under a mixed model"))
    study = commands.add_parser(
        "study",
        help="run one of the paper's experiments",
        description="Run one of the paper's experiments. The same command resumes a stopped run.",
        epilog="studies:\n" + _listing(),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    study.add_argument("name", nargs="?", choices=STUDIES, metavar="NAME", help="which study")
    study.add_argument("--list", action="store_true", help="list the studies")
    study.add_argument("--out", metavar="DIR", help="where NAME.csv and NAME.png go")
    study.add_argument("--quick", action="store_true", help="a small grid and few trials")
    study.add_argument("--trials", type=int, metavar="N", help="trials for each setting")
    study.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    study.add_argument("--jobs", type=int, metavar="N", help="processes (default: one per core)")
    return parser


def _listing() -> str:
    return "\n".join(f"  {name:18}{study.summary}" for name, study in STUDIES.items())


def main(arguments: list[str] | None = None) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.command == "demo":
        demo()
        return 0
    if options.command == "associate":
        return _report(partial(scan_files, options), "Stopped.")
    if options.command == "compile":
        work = partial(fill_cache, options.jobs)
    elif options.list or options.name is None:
        print(_listing())
        return 0 if options.list or options.out is None else 2
    else:
        if options.out is None:
            parser.error("a study needs --out DIR")
        settings = options.out, options.quick, options.trials, options.seed, options.jobs
        work = partial(reproduce, options.name, *settings)
    return _report(work, "Stopped. The same command resumes the run.")


def _report(work: Callable[[], str], if_stopped: str) -> int:
    try:
        print(work())
    except (ValueError, ImportError, OSError, RuntimeError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(if_stopped, file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
