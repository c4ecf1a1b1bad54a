"""Print as JSON the commands, flags, classes and signatures of whichever xmlrel this Python imports."""

import inspect
import json

import click

import xmlrel
from xmlrel.cli import cli


def flags():
    """For each command, each of its flags with its choices."""
    context = click.Context(cli)
    commands = {name: cli.get_command(context, name) for name in cli.list_commands(context)}
    return {
        name: [
            {"spellings": option.opts, "choices": list(getattr(option.type, "choices", []))}
            for option in command.params
            if isinstance(option, click.Option)
        ]
        for name, command in commands.items()
    }


def parameters_of(member):
    if not inspect.isfunction(member):
        return []
    return [
        {
            "name": each.name,
            "kind": each.kind.name,
            "default": None if each.default is each.empty else repr(each.default),
        }
        for each in inspect.signature(member).parameters.values()
    ]


def members():
    """The parameters of each exported name, and of each public member of the classes that a caller meets."""
    exported = {name: getattr(xmlrel, name) for name in xmlrel.__all__}
    found = {name: parameters_of(value) for name, value in exported.items()}
    with xmlrel.open(":memory:") as store:
        report = store.load(b"<r><a>1</a></r>")
        results = {
            "report": report,
            "plan": store.explain("//a"),
            "rewrite": store.rewrite("//a"),
            "document": store.docs()[0],
            "path": store.paths()[0],
            "rows": store.table("//a"),
        }
        classes = {name: value for name, value in exported.items() if inspect.isclass(value)}
        for owner, value in (classes | results).items():
            for name in dir(value):
                if not name.startswith("_") or name in ("__iter__", "__enter__", "__arrow_c_stream__"):
                    found[f"{owner}.{name}"] = parameters_of(inspect.getattr_static(value, name))
    return found


def bases():
    """The exported and built-in classes by which each error or warning can be caught."""
    exported = [getattr(xmlrel, name) for name in xmlrel.__all__]
    errors = [value for value in exported if inspect.isclass(value) and issubclass(value, Exception)]
    return {
        error.__name__: [base.__name__ for base in error.__mro__ if base in errors or base.__module__ == "builtins"]
        for error in errors
    }


if __name__ == "__main__":
    print(json.dumps({"file": xmlrel.__file__, "flags": flags(), "members": members(), "bases": bases()}))
