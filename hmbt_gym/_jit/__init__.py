"""What the compiled kernels stand on. docs/architecture.md explains stages and pipelines."""

from hmbt_gym._jit.arguments import record, scratch
from hmbt_gym._jit.native import helper, view
from hmbt_gym._jit.pipeline import Pipeline, Task, default_threads, stage, users_of
from hmbt_gym._jit.references import by_reference

__all__ = [
    "Pipeline",
    "Task",
    "by_reference",
    "default_threads",
    "helper",
    "record",
    "scratch",
    "stage",
    "users_of",
    "view",
]
