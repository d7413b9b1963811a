"""Fills the reference pages from the code, so that they cannot fall behind it."""

import inspect
import re
import subprocess
import sys
from typing import Any

import sojourn
from sojourn.cli.app import COMMANDS


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Replace the markers in a page."""
    if "<!-- commands -->" in markdown:
        return markdown.replace(
            "<!-- commands -->", "\n".join(_help(command.__name__) for command in COMMANDS)
        )
    if "<!-- api -->" in markdown:
        return markdown.replace("<!-- api -->", _module(sojourn) + _module(sojourn.chains))
    return markdown


def _help(command: str) -> str:
    shown = subprocess.run(
        [sys.executable, "-m", "sojourn", command, "--help"], capture_output=True, check=True
    )
    return f"## {command}\n\n```text\n{shown.stdout.decode()}```\n"


def _module(module: Any) -> str:
    entries = (_entry(name, getattr(module, name)) for name in module.__all__ if name != "chains")
    return f"## {module.__name__}\n\n" + "\n".join(entries)


def _entry(name: str, thing: Any) -> str:
    keys = getattr(thing, "model_fields", None)
    parts = [
        f"### {name}\n\n```text\n{name}{'(**keys)' if keys else _signature(thing)}\n\n{inspect.getdoc(thing)}\n```\n"
    ]
    parts += [f"- `{key}`: {field.description}" for key, field in (keys or {}).items()]
    for method, function in vars(thing).items() if inspect.isclass(thing) else ():
        if not method.startswith(("_", "model_")) and inspect.isroutine(function) and function.__doc__:
            call = _signature(function) if callable(function) else ""
            parts.append(f"- `.{method}{call}`: {function.__doc__.splitlines()[0]}")
    return "\n".join(parts) + "\n"


def _signature(function: Any) -> str:
    try:
        signature = inspect.signature(function)
    except ValueError:
        return ""
    shown = [
        entry.replace(annotation=entry.empty)
        for entry in signature.parameters.values()
        if entry.name[0] != "_"
    ]
    return re.sub(r"^\(self(, )?", "(", str(inspect.Signature(shown)))
