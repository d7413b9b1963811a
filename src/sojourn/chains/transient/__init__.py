"""QBDs and tree-like processes at a given time, or at their n-th marked epoch."""

from sojourn.chains.transient.qbd import QBDTransient, qbd_transient
from sojourn.chains.transient.tree import TreeTransient, tree_transient

__all__ = ["QBDTransient", "TreeTransient", "qbd_transient", "tree_transient"]
