"""A Python sampler, and how one call of it is made. ``conventions`` makes batches of such calls."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from quantest.core.source_options import DrawOptions
from quantest.errors import QuantestError, SourceError, UsageError
from quantest.sources.producer import Profile
from quantest.sources.python.awaiting import Awaiter, Call, get_clock, time_call
from quantest.sources.python.callables import resolve_callable
from quantest.sources.python.signature import read_signature
from quantest.sources.runtime.loader import Target, format_user_traceback

_SEED_RANGE = 1 << 31  # Every library takes a seed that fits a signed 32-bit integer.


class Sampler:
    """A callable, generator function, iterator or distribution, with the options for drawing it."""

    def __init__(self, target: Target, drawing: DrawOptions) -> None:
        self.label, self.drawing, self.awaiter = target.label, drawing, Awaiter()
        self._function, self._args, self.is_distribution, self.is_iterable = resolve_callable(
            target.value, self.label, drawing.args
        )
        signature = read_signature(
            self._function, self.label, self._args, is_distribution=self.is_distribution
        )
        self.is_continuing = self.is_iterable or any(
            inspect.isgeneratorfunction(function) or inspect.isasyncgenfunction(function)
            for function in (self._function, type(self._function).__call__)
        )
        if drawing.measure and self.is_continuing:
            raise UsageError(f"--measure times calls, but {self.label} is a generator.")
        if drawing.measure and (size := signature.size) and not signature.size_is_optional:
            raise UsageError(f"--measure needs identical calls. Fix {size} with --arg {size}=…")
        if drawing.measure or (self.is_continuing and signature.size_has_number):
            signature = replace(signature, size=None)
        self.signature = signature
        self.takes_generator = bool(signature.rng or signature.seed)
        # A size parameter with a default may belong to the model.
        self.has_ambiguous_size = bool(
            signature.size and signature.size_is_optional and not self.is_distribution
        )

    def list_argument_types(self) -> list[tuple[bool, bool]]:
        """List the values of ``tuple_size`` and ``legacy_rng`` that its parameters may need."""
        tuples = (False, True) if self.signature.size in ("sample_shape", "shape") else (False,)
        legacy = (False, True) if self.signature.rng == "random_state" else (False,)
        return [(tuple_size, legacy_rng) for tuple_size in tuples for legacy_rng in legacy]

    def create_call(self, profile: Profile, rng: np.random.Generator, size: int | None) -> Call:
        """Return a function that makes or times one call with the least overhead, unawaited."""
        function, signature, keywords = self._function, self.signature, dict(self._args)
        if signature.size and size is not None:
            keywords[signature.size] = (size,) if profile.tuple_size else size
        if signature.rng:
            is_legacy = profile.legacy_rng
            keywords[signature.rng] = np.random.RandomState(rng.bit_generator) if is_legacy else rng

        def bind_arguments() -> Call:
            named = keywords.copy()
            if signature.seed:
                named["seed"] = int(rng.integers(_SEED_RANGE))
            positional = [named.pop(name, default) for name, default in signature.positional]
            return partial(function, *positional, **named) if positional or named else function

        if self.drawing.measure:
            clock = get_clock(self.drawing.measure)
            return lambda: time_call(bind_arguments(), clock)
        return (lambda: bind_arguments()()) if signature.seed else bind_arguments()

    def create_awaited_call(self, rng: np.random.Generator, size: int | None) -> Call:
        """Return a function that makes one call, and returns its awaited output."""
        return partial(self.awaiter.call, self.create_call(Profile(), rng, size))

    def format_failure(self, error: BaseException) -> str:
        return f"{self.label} failed:\n{format_user_traceback(error)}"

    @contextmanager
    def convert_errors(self, hint: str = "") -> Iterator[None]:
        """Raise the sampler's exceptions in the block as ``SourceError``, with ``hint`` added."""
        try:
            yield
        except QuantestError:
            raise
        except (Exception, SystemExit) as error:
            raise SourceError(f"{self.format_failure(error)}\n{hint}".strip()) from error
