"""Lists what the public API offers, one promise a line. Run it to add new promises to public_api.txt."""

import dataclasses
import inspect
from pathlib import Path

import sojourn as sj
from sojourn.cli.app import COMMANDS, app
from sojourn.models import examples

PINNED = Path(__file__).with_suffix(".txt")


def arguments(name, function):
    """A positional argument is promised with its place, and an optional one stays optional."""
    for place, entry in enumerate(inspect.signature(function).parameters.values()):
        if entry.name[0] != "_" and entry.name != "self" and entry.kind is not entry.VAR_KEYWORD:
            where = "" if entry.kind is entry.KEYWORD_ONLY else f" at {place}"
            yield f"{name}({entry.name}{where}{'' if entry.default is entry.empty else ', optional'})"


def members(name, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("sojourn")]
    for member in {key for base in ours for key in vars(base) if not key.startswith(("_", "model_"))}:
        yield f"{name}.{member}"
        if inspect.isfunction(function := getattr(kind, member, None)):
            yield from arguments(f"{name}.{member}", function)
    if hasattr(kind, "model_fields"):
        yield from (
            f"{name}({key}{', optional' * (not field.is_required())})"
            for key, field in kind.model_fields.items()
        )
        yield from (f"{name}(method={method!r})" for method in getattr(kind, "methods", ()))
    elif dataclasses.is_dataclass(kind):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind) if field.name[0] != "_")
    elif not issubclass(kind, Exception):
        yield from arguments(name, kind)


def promises():
    lines = {f"sojourn example {name}" for name in examples()}
    for module in (sj, sj.chains):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            lines.add(path)
            if inspect.isclass(thing):
                lines.update(members(path, thing))
            elif inspect.isfunction(thing):
                lines.update(arguments(path, thing))
    for command in COMMANDS:
        entries = app[command.__name__].assemble_argument_collection(default_parameter=app.default_parameter)
        lines.update(f"sojourn {command.__name__} {flag}" for entry in entries for flag in entry.names)
    return lines


if __name__ == "__main__":
    earlier = PINNED.read_text().splitlines() if PINNED.exists() else []
    PINNED.write_text("".join(f"{line}\n" for line in sorted(promises().union(earlier))))
