"""Sends a job to workers in other processes, which may lack the files that it came from."""

import io
import pickle
import random
import sys
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import cloudpickle
import numpy as np

from quantest.errors import SourceError, UsageError
from quantest.sources.parallel.pool import Job
from quantest.sources.runtime.global_state import GlobalState
from quantest.sources.runtime.import_scope import HOST_SCOPE, get_module_path, is_user_module
from quantest.sources.runtime.loader import (
    ImportRecipe,
    format_user_traceback,
    import_target,
)

# These are pickled by name. A copy of a global generator would never be seeded in the worker.
_SHARED_OBJECTS = {
    "random": random.random.__self__,  # type: ignore[attr-defined]
    "numpy": np.random.standard_normal.__self__,  # type: ignore[attr-defined]
    "scope": HOST_SCOPE,
}
_deserialization_lock = threading.Lock()


class _RenewingPickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Also pickles a lock or a thread pool, as a new one. A fork would lack the pool's threads."""

    def reducer_override(self, value: Any) -> Any:
        if type(value) is ThreadPoolExecutor:
            return ThreadPoolExecutor, (value._max_workers,)
        if type(value) is threading.Lock:
            return threading.Lock, ()
        return super().reducer_override(value)


@dataclass
class JobHandle:
    """Holds a job, or its ``payload``. The job is serialized only once, and only on demand.

    ``is_local`` says that the workers can read this machine's files. ``is_cancelled`` reaches
    only the workers that are threads of this process.
    """

    job: Job | None
    payload: bytes = b""
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    is_local: bool = False
    is_cancelled: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        return JobHandle, (None, self.serialize(), self.token)

    def serialize(self) -> bytes:
        """Pickle the job, or raise ``UsageError`` if that is impossible."""
        if self.job is not None and not self.payload:
            self.payload = _serialize_job(self.job, is_local=self.is_local)
        return self.payload

    def run_task(self, task: object, is_cancelled: Callable[[], bool] | None = None) -> Any:
        with _deserialization_lock:
            job = self.job or _deserialize_job(self.token, self.payload)
        return job.run_task(task, is_cancelled or (lambda: self.is_cancelled))


def _serialize_job(job: Job, *, is_local: bool) -> bytes:
    """Pickle ``job`` with the user's code by value, or else so that the worker imports that code.

    By value, a worker gets the present values of the variables, and needs no files. Importing
    recreates what cannot be pickled, such as threads, and comes first if it loses nothing.
    """
    target = job.target
    scope = target.scope if target else HOST_SCOPE
    prefers_import = is_local and target and target.recipe and not scope.shares_host_modules
    order = (False, True) if prefers_import else (True, False)
    attempts = [(cloudpickle.Pickler, by_value) for by_value in order]
    attempts += [(_RenewingPickler, True)] if is_local else []
    errors = []
    with closing(GlobalState(scope)) as state, state.acquire():
        for pickler_type, by_value in attempts:
            try:
                return _pickle_job(job, pickler_type, by_value=by_value)
            except Exception as error:
                errors.append(error)
    raise UsageError(
        f"{job.label} cannot be sent to the workers: {errors[0]}. Define it at the top level of a "
        "file, and name it as file.py:name."
    ) from errors[0]


def _pickle_job(job: Job, pickler_type: Any, *, by_value: bool) -> bytes:
    references: dict[int, object] = {id(value): key for key, value in _SHARED_OBJECTS.items()}
    if job.target:  # Code that is pickled by value needs no scope of its own.
        references[id(job.target.scope)] = "scope"
        references[id(job.target)] = None if by_value else job.target.recipe
    pickler = pickler_type(buffer := io.BytesIO())
    pickler.persistent_id = lambda value: references.get(id(value))
    registered = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as stack:
        for name, module in sys.modules.copy().items() if by_value else ():
            is_source = get_module_path(module).endswith(".py") and is_user_module(module)
            if is_source and name == module.__name__ and name not in registered:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        pickler.dump(job)
    return buffer.getvalue()


class _JobUnpickler(pickle.Unpickler):
    def persistent_load(self, key: ImportRecipe | str) -> object:
        return _SHARED_OBJECTS[key] if isinstance(key, str) else import_target(key)


@lru_cache(maxsize=4)
def _deserialize_job(_token: str, payload: bytes) -> Any:
    """Unpickle a job once for each run, so that its sampler keeps its caches between tasks."""
    try:
        return _JobUnpickler(io.BytesIO(payload)).load()
    except Exception as error:
        raise SourceError(
            f"A worker cannot load the sampler:\n{format_user_traceback(error)}\n"
            "Workers need the same packages as this process."
        ) from None
