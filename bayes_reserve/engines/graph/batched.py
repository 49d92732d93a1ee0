"""Parts of a graph as NumPy functions of many draws. They run too seldom to repay compiling."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile.mode import Mode
from pytensor.compile.ops import ViewOp
from pytensor.graph import rewrite_graph
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.tensor.elemwise import Elemwise

from bayes_reserve.common.arrays import Array
from bayes_reserve.engines.graph.base import Tensor
from bayes_reserve.engines.job import carry_on

_VALUES_AT_ONCE = 250_000


@node_rewriter([Elemwise, ViewOp])
def _in_numpy(graph: Any, node: Any) -> list[Tensor] | None:
    """Other words for the operations that PyTensor would run one number at a time."""
    op, last = getattr(node.op, "scalar_op", node.op), node.inputs[-1]
    if isinstance(op, ViewOp | ps.Identity):
        return [last]
    if isinstance(op, ps.Second):
        return [pt.switch(node.inputs[0], last, last)]
    if isinstance(op, ps.Cast) and node.outputs[0].dtype == "float64":
        return [last * pt.constant(1.0, dtype="float64")]
    return None


class Batched:
    """``outputs`` for a row of each of ``variables`` at a time; all rows share the ``data``."""

    def __init__(
        self, variables: Sequence[Tensor], outputs: Sequence[Tensor], data: Sequence[Tensor] = ()
    ) -> None:
        rewrites = in2out(local_check_parameter_to_ninf_switch, _in_numpy)
        single = rewrite_graph(list(outputs), include=(), custom_rewrite=rewrites, clone=True)
        inputs = {each: pt.tensor(shape=(None, *each.type.shape)) for each in variables}
        inputs |= {each: each.type() for each in data}
        self._function = pytensor.function(
            list(inputs.values()),
            vectorize_graph(single, inputs),
            mode=Mode("py", "merge"),
            on_unused_input="ignore",
            allow_input_downcast=True,
        )
        self._ranks, self._lock = [each.ndim for each in outputs], threading.Lock()

    def __call__(
        self, rows: Sequence[Array], cells: int, data: Sequence[Array] = ()
    ) -> list[Array]:
        """The rows go in chunks, whose size is set by the number of ``cells`` behind each."""
        size, chunks = max(1, _VALUES_AT_ONCE // cells), []
        for start in range(0, len(rows[0]), size):
            carry_on()
            chunk = [each[start : start + size] for each in rows]
            # A branch that a switch discards may overflow.
            with self._lock, np.errstate(all="ignore"):
                values = self._function(*chunk, *data)
            # An output that no variable moves comes without the rows' axis.
            n, pairs = len(chunk[0]), zip(values, self._ranks, strict=True)
            chunks.append([np.broadcast_to(v, (n, *v.shape[v.ndim - r :])) for v, r in pairs])
        return [np.concatenate(column) for column in zip(*chunks, strict=True)]
