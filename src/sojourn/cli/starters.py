"""`sojourn example` and `sojourn schema`."""

import json

from sojourn.errors import InvalidModelError, suggestion
from sojourn.models import examples


def example(name: str | None = None, /) -> None:
    """Print a commented model file to start from.

    Args:
        name: Which one; leave it out to list them.
    """
    files = examples()
    if name is None:
        width = max(map(len, files))
        for known, file in files.items():
            print(
                f"{known:{width}}  {file.read_text('utf-8').splitlines()[0].lstrip('# ').partition('. ')[0]}"
            )
    elif (path := files.get(name.lower().replace("_", "-"))) is None:
        raise InvalidModelError(f"there is no example {name!r}; {suggestion(name, files)}")
    else:
        print(path.read_text("utf-8"), end="")


def schema() -> None:
    """Print the JSON Schema of model files, for an editor."""
    from sojourn.files import schema

    print(json.dumps(schema.schema(), indent=2))
