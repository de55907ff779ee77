"""Which values `forward` stores, so that `backward` need not compute them again."""

from collections.abc import Collection, Sequence

from pfsgd_compile.backend.terms import is_uniform
from pfsgd_compile.graph import Node, apply, is_condition, ordered
from pfsgd_compile.operations import OPERATIONS

WORTH_KEEPING = 5  # cheap operations that take about as long as a store and a load


def choose_kept(
    forward: Sequence[Node], backward: Sequence[Node], always: Collection[Node]
) -> list[Node]:
    """Nodes of `backward` that are costly, or in `always`, and that `forward` has at hand."""
    computed = ordered(forward, is_uniform)
    at_hand = set(computed)
    for node in computed:
        if node.op in ("sin", "cos"):  # one sincos gives both
            at_hand.update(apply(op, node.args[0]) for op in ("sin", "cos"))

    order = ordered(backward, is_uniform)
    read = {*backward, *(a for node in order if node not in at_hand for a in node.args)}
    worthy: set[Node] = set()
    work: dict[Node, int] = {}
    for node in order:
        work[node] = 0
        if node in at_hand and node.args and not is_uniform(node):
            work[node] = (node.op != "named") + sum(work[a] for a in set(node.args))
            lengthy = node in read and work[node] >= WORTH_KEEPING and not is_condition(node)
            if lengthy or node in always or _is_costly(node):
                worthy.add(node)
                work[node] = 0
    needed = ordered(backward, lambda node: node in worthy or is_uniform(node))
    position = {node: index for index, node in enumerate(computed)}
    kept = [node for node in needed if node in worthy]
    return sorted(kept, key=lambda node: position.get(node) or position[node.args[0]] + 1.5)


def _is_costly(node: Node) -> bool:
    if node.op == "div":
        return not is_uniform(node.args[1])
    return node.op != "named" and not OPERATIONS[node.op].cheap
