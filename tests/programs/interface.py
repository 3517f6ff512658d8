"""Prints the public names, their signatures and the flags of every command and demo, as JSON."""

import argparse
import inspect
import json
import runpy
import sys
from pathlib import Path

import eit_dolfinx as eit
from eit_dolfinx.cli.main import main


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default).split(" object")[0]]
        for p in parameters
    ]


def describe(name, thing, manual):
    """Of a class, only the members that the manual names are public."""
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from describe(f"{name}.{member}", getattr(thing, member), manual)
        return
    callable_ = inspect.isroutine(thing) or (
        inspect.isclass(thing) and not issubclass(thing, Exception)
    )
    yield name, signature(thing) if callable_ else []
    ours = [
        one for one in getattr(thing, "__mro__", ()) if one.__module__.startswith("eit_dolfinx")
    ]
    for member in (member for one in ours for member in vars(one)):
        if member[0] != "_" and (f"`{member}" in manual or f".{member}" in manual):
            value = getattr(thing, member)
            yield f"{name}.{member}", signature(value) if callable(value) else []


def flags(name, parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, sub in action.choices.items():
                yield from flags(command, sub)
        elif action.dest != "help":
            for word in action.option_strings or [action.dest]:
                yield (
                    f"{name} {word}",
                    [
                        action.nargs,
                        action.required,
                        None if word == "--data" else repr(action.default),
                    ],
                )


def parser_of(program):
    def catch(parser, *_):
        raise SystemExit(parser)

    argparse.ArgumentParser.parse_args = catch
    try:
        program()
    except SystemExit as stop:
        return stop.code


root = Path(eit.__file__).parents[1]
manual = (root / "docs/api.md").read_text()
names = dict(entry for name in eit.__all__ for entry in describe(name, getattr(eit, name), manual))
found = dict(flags("eit-dolfinx", parser_of(main)))
for demo in sorted(root.glob("demos/*.py")):
    if "import torch" in demo.read_text():  # which need not be installed
        continue
    found |= flags(
        demo.name, parser_of(lambda demo=demo: runpy.run_path(demo, run_name="__main__"))
    )
json.dump({"names": names, "flags": found}, sys.stdout)
