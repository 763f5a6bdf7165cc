"""An analysis: a declaration that can be called."""

from typing import Any

from cftjax.analyses.declaration import Declaration


class Analysis(Declaration):
    """A pure JAX function of one case, with its declaration. Make one with ``cftjax.declare``.

    Called with one case, an analysis is a JAX function for ``jit``, ``vmap`` and ``grad``, which
    always runs on XLA. It then returns ``status`` as a ``Status`` code, and labels as indices. A
    failed case has NaN values, and passes no gradient to its inputs.

    Attributes:
        name: Its name in the catalogue and in configs.
        function: Takes the inputs by keyword. Returns the outputs by name, or those and a list
            of ``Check``.
        inputs: What it takes.
        outputs: What it returns. The starter config plots the first.
        description: A summary line, and any further paragraphs.
        references: The sources that a report cites.
        chunk_size: How many cases one compiled call takes, unless a sweep says otherwise.
        parts: The ``[[parts]]`` of the section that it was made for, if any.
        subject: The frame, records or history that it was made for, in words that results store.
        vectorised: Whether a CPU should run several cases in one vector. A case of long arrays,
            such as a frame, fills a core by itself, and is left to XLA.
        origin: How the generic code serves that section, frame or history. It is internal.
    """

    def __repr__(self) -> str:
        return f"<Analysis {self.name}({', '.join(item.name for item in self.inputs)})>"

    def __call__(self, **inputs: Any) -> dict[str, Any]:
        """Evaluate one case, in a way that ``jit``, ``vmap`` and ``grad`` can transform.

        The result maps each output to its value, and ``"status"`` to a ``Status`` code. Unless
        that is ``OK``, numbers are NaN, flags are false and label indices are -1.
        """
        from cftjax.analyses.evaluation import evaluate

        outcome = evaluate(self, self.with_defaults(inputs), reversible=True)
        return {**outcome.values, "status": outcome.status}
