"""Finds the parameters of a Python sampler that quantest fills in."""

import inspect
from annotationlib import Format
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from inspect import Parameter
from typing import Any

from quantest.errors import UsageError

_SIZE_NAMES = ("size", "n", "n_samples", "num_samples", "sample_shape")
_RNG_NAMES = ("rng", "random_state")
_MAX_SIGNATURE_LENGTH = 200  # A compiled function's docstring begins with its signature.


@dataclass(frozen=True)
class SamplerSignature:
    """The parameters that quantest fills in, by name."""

    size: str | None = None
    rng: str | None = None
    seed: bool = False
    size_is_optional: bool = False
    size_has_number: bool = False  # As in n=1000, which may belong to the model.
    positional: tuple[tuple[str, object], ...] = ()  # Names passed by position, with their defaults


def read_signature(
    call: Callable[..., Any], label: str, args: Mapping[str, object], *, is_distribution: bool
) -> SamplerSignature:
    """Find the parameters to fill in, given that the user has fixed those in ``args``."""
    try:
        # Annotations stay unevaluated: they may name types imported under TYPE_CHECKING.
        signature = inspect.signature(call, annotation_format=Format.STRING)
    except TypeError, ValueError:  # Compiled functions may have a signature only in the docstring.
        has_size = "size=" in (call.__doc__ or "")[:_MAX_SIGNATURE_LENGTH] and "size" not in args
        return SamplerSignature("size" if has_size else None, size_is_optional=True)
    declaration = label + signature.format(quote_annotation_strings=False)
    parameters = signature.parameters.values()
    named = {p.name: p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    takes_any_keyword = any(p.kind is p.VAR_KEYWORD for p in parameters)
    if not takes_any_keyword and (unknown := args.keys() - named.keys()):
        raise UsageError(f"{declaration} has no parameter {min(unknown)}.")
    fixed = {*args, *_list_bound_names(call)}
    free = {name: p for name, p in named.items() if name not in fixed}
    rng = next((name for name in _RNG_NAMES if name in free), None)
    size = _choose_size_name(free, (*_SIZE_NAMES, "shape") if is_distribution else _SIZE_NAMES)
    required = [n for n, p in free.items() if p.default is p.empty and n not in (rng, "seed", size)]
    if size is None and len(required) == 1:
        size = required.pop()
    if required:
        subject = "each" if size else "each but the batch size"
        raise UsageError(
            f"{declaration} needs {' and '.join(required)}. "
            f"Pass {subject} with --arg, as in --arg {required[0]}=1."
        )
    has_only_keywords = takes_any_keyword and size is None and rng is None
    if is_distribution and has_only_keywords:  # SciPy's rvs(*args, **kwds)
        return SamplerSignature(
            None if "size" in fixed else "size", "random_state", size_is_optional=True
        )
    default = Parameter.empty if size is None else free[size].default
    positional = [p for p in parameters if p.kind is p.POSITIONAL_ONLY]
    if rng and _has_first_parameter(call, rng):  # A keyword argument adds 10% to a quick call.
        positional = positional or [named[rng]]
    return SamplerSignature(
        size,
        rng,
        "seed" in free,
        size_is_optional=default is not Parameter.empty,
        size_has_number=isinstance(default, int | float) and not is_distribution,
        positional=tuple((p.name, p.default) for p in positional),
    )


def _has_first_parameter(call: Callable[..., Any], name: str) -> bool:
    """Return whether the code of ``call``, not what it wraps, has ``name`` as first parameter."""
    if not inspect.isfunction(call):
        return False
    return call.__code__.co_argcount > 0 and call.__code__.co_varnames[0] == name


def _list_bound_names(call: Callable[..., Any]) -> list[str]:
    """List the keywords that a ``partial`` has bound, which its signature shows as defaults."""
    call = inspect.unwrap(call, stop=lambda inner: isinstance(inner, partial))
    return [*call.keywords, *_list_bound_names(call.func)] if isinstance(call, partial) else []


def _choose_size_name(free: Mapping[str, Parameter], names: tuple[str, ...]) -> str | None:
    """Choose the batch size: one whose default is None, or else a required one, or else any.

    So in binomial(n, p, size=None) it is size, and in orders(n, size=10) it is n.
    """

    def rank_name(name: str) -> tuple[bool, bool]:
        default = free[name].default
        return default is not None, default is not Parameter.empty

    return min((name for name in names if name in free), key=rank_name, default=None)


def check_scipy_args(family: Any, label: str, args: Mapping[str, object]) -> None:
    """Check the arguments of a SciPy family, which names its parameters only in ``shapes``."""
    if not (hasattr(family, "shapes") and hasattr(family, "freeze")):
        return
    shapes = (family.shapes or "").replace(",", " ").split()
    known = [*shapes, "loc", *(["scale"] if hasattr(family, "pdf") else [])]
    if unknown := args.keys() - {*known, "size"}:
        raise UsageError(f"{label} has no parameter {min(unknown)}. It has {', '.join(known)}.")
    if missing := [shape for shape in shapes if shape not in args]:
        example = " ".join(f"--arg {shape}=1" for shape in missing)
        raise UsageError(f"{label} needs {' and '.join(missing)}, as in {example}.")
