"""The public interface as plain values. `python tests/interface.py` prints them for a release."""

import inspect
import json

import sarfocus
from sarfocus.cli import commands
from sarfocus.settings import Settings


def flags_of(command):
    """Each flag, with how many values it takes."""
    return {
        name: 0 if getattr(option, "is_flag", False) else abs(option.nargs)
        for option in command.params
        for name in option.opts
        if name.startswith("-")
    }


def parameters_of(name):
    thing = getattr(sarfocus, name)
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return []
    return [
        " ".join([p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])])
        for p in inspect.signature(thing).parameters.values()
    ]


def interface():
    return {
        "commands": {name: flags_of(command) for name, command in commands.commands.items()},
        "names": {name: parameters_of(name) for name in sarfocus.__all__},
        "defaults": Settings().plain(),
    }


if __name__ == "__main__":
    print(json.dumps(interface()))
