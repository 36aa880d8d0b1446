"""Evaluate a system, and its derivatives, in machine code whose size does not grow with it.

1. `fragments.py` cuts the equations of each template into small expressions. Many have the same
   *shape*, such as those of the cells of all pipes.
2. `operations.py` repeats them for every instance, and `operation_graph.py` sorts them into
   batches.
3. `kernel.py` makes one function of each shape. `llvm_ir.py` writes it as a loop over a batch,
   and `jit.py` compiles that.
4. `layout.py` gives the batches that some results need their places in memory. For a Jacobian,
   `chain_rule.py` combines the kernels' partial derivatives.
5. `program.py` runs them.
"""
