"""The `pvassets` command. A command's module imports heavy libraries only once it runs."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence

from pvassets.config import Home
from pvassets.errors import PvassetsError
from pvassets.intake.unfinished import note_path
from pvassets.process import STOPPED, own_process

__all__ = ["main"]

_COMMANDS = ("demo", "add", "inspect", "run", "ui", "sql", "status", "report", "export", "forget", "log", "verify")
_GROUPS = {
    "site": ("rename, remove or import sites", "ACTION", ("rename", "remove", "import")),
    "train": ("fit the fault or cleaning classifier to your own records", "KIND", ("faults", "cleaning")),
}


class _ShowVersion(argparse.Action):
    """Looks the version up only when asked, since that slows every other command's start."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> None:
        from importlib.metadata import PackageNotFoundError, version

        try:
            print(f"pvassets {version('pvassets')}")
        except PackageNotFoundError:
            print("pvassets, from a checkout that is not installed")
        parser.exit()


def _add_command(commands: "argparse._SubParsersAction[argparse.ArgumentParser]", name: str, module_name: str) -> None:
    module = importlib.import_module(f"{__name__}.{module_name}")
    parser = commands.add_parser(name, help=module.HELP, description=module.HELP)
    module.configure(parser)
    _add_home(parser, argparse.SUPPRESS)
    parser.set_defaults(run=module.run)


def _add_home(parser: argparse.ArgumentParser, default: str | None) -> None:
    parser.add_argument(
        "--home", metavar="DIR", default=default, help="the fleet's folder (default: PVASSETS_HOME, else this folder)"
    )


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pvassets", description="Turns solar telemetry into answers: shade, soiling, faults and their cost."
    )
    parser.add_argument("--version", action=_ShowVersion, nargs=0, help="show the version and exit")
    _add_home(parser, None)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        _add_command(commands, name, name)
    for group, (text, metavar, names) in _GROUPS.items():
        members = commands.add_parser(group, help=text).add_subparsers(metavar=metavar, required=True)
        for name in names:
            _add_command(members, name, f"{group}_{name}")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    if argv is None:
        own_process()
    args = _parser().parse_args(argv)
    args.home = Home.locate(args.home)
    try:
        if note_path(args.home).exists():
            importlib.import_module(f"{__name__}.site_changes").finish(args.home)
        return int(args.run(args))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (PvassetsError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(STOPPED, file=sys.stderr)
        return 130
