"""Solvers for structured Markov chains, for any blocks that you bring.

Blocks are called `down`, `local` and `up`, and may hold probabilities or rates. The public names are
those in the `__all__` of the parts listed here; a part is imported when first needed.
"""

from collections.abc import Iterator
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sojourn.chains.binomial_tree import *
    from sojourn.chains.fluid import *
    from sojourn.chains.gim1_type import *
    from sojourn.chains.level_dependent import *
    from sojourn.chains.mg1_type import *
    from sojourn.chains.qbd import *
    from sojourn.chains.rules import *
    from sojourn.chains.transient import *
    from sojourn.chains.tree import *
else:
    _PARTS = "qbd rules level_dependent mg1_type gim1_type tree binomial_tree fluid transient"

    def _exports() -> Iterator[tuple[str, Any]]:
        for part in _PARTS.split():
            module = import_module(f"{__name__}.{part}")
            yield from ((name, module) for name in module.__all__)

    def __getattr__(name: str) -> Any:
        if name == "__all__":
            return sorted(exported for exported, _ in _exports())
        if not name.startswith("_") and name not in _PARTS.split():
            for exported, module in _exports():
                if exported == name:
                    return globals().setdefault(name, getattr(module, name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __getattr__("__all__")
