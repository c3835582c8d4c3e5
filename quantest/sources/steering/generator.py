"""A NumPy ``Generator`` whose draws are functions of given standard normals.

Each draw is first made by NumPy itself, which rejects bad parameters and determines the shape and
type of the result. Only the numbers are then replaced.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtr, softmax

from quantest.sources.steering.draws import DRAWS, compute_cutpoints
from quantest.sources.steering.inputs import Inputs

# So wide a range of integers is a seed for another generator, where a small step changes all.
_SEED_RANGE = 1 << 20
_TINY_SHAPE = 0.1  # Below it a gamma value may round to 0.
_PLAIN_TYPES = frozenset({int, float, np.float64})
_SINGLE_BELOW_ONE = 1 - 2.0**-24  # The largest float32 that ``random`` may give


class SteeredGenerator(np.random.Generator):
    """The ``rng`` that a steered sampler gets. Its draws are computed from ``inputs``.

    What it cannot steer comes from ``plain``, and is named in ``unsteered_draws``.
    NumPy builds ``multivariate_normal`` on ``standard_normal``, so that needs no override.
    """

    inputs: Inputs
    latest_method = ""

    def __init__(self, plain: np.random.Generator) -> None:
        super().__init__(plain.bit_generator)
        self.plain = plain
        self.unsteered_draws: dict[str, None] = {}
        self.is_state_exposed = (
            False  # A copy or a rewinding would repeat numbers that we never gave.
        )

    @property
    def bit_generator(self) -> np.random.BitGenerator:
        self.is_state_exposed = True
        return self.plain.bit_generator

    def __reduce__(self) -> Any:
        self.is_state_exposed = True
        return self.plain.__reduce__()

    def take_normals(self, name: str, shape: tuple[int, ...]) -> Any:
        self.latest_method = name
        return self.inputs.take(shape)

    def draw_unsteered(self, name: str, *args: Any, **keywords: Any) -> Any:
        """Make a draw that cannot be steered, and record its name."""
        self.unsteered_draws[f"rng.{name}"] = None
        return getattr(self.plain, name)(*args, **keywords)


def _cast_like(template: Any, values: Any) -> Any:
    """Return the values in the type of NumPy's own result."""
    if isinstance(template, np.ndarray):
        template[...] = values
        return template
    return type(template)(values)


def _as_double(parameter: Any) -> Any:
    """Cast a parameter as NumPy does. In a narrower type, a product of two may overflow."""
    doubles = np.asarray(parameter, np.float64)
    return doubles if doubles.ndim else float(doubles)


def _create_steered_method(name: str, draw: Callable[..., Any]) -> Callable[..., Any]:
    """Create the method ``name``, which applies ``draw`` to the next normals."""
    names = list(inspect.signature(draw).parameters)[1:]

    def draw_steered(self: SteeredGenerator, *args: Any, **keywords: Any) -> Any:
        template = getattr(self.plain, name)(*args, **keywords)
        has_only_parameters = not keywords and len(args) <= len(names)
        if has_only_parameters and _PLAIN_TYPES.issuperset(map(type, args)):  # A loop's usual call
            self.latest_method = name
            return type(template)(draw(self.inputs.take(()), *args))
        given = dict(zip(names, args, strict=False), **keywords)
        parameters = {key: _as_double(given[key]) for key in names if key in given}
        with np.errstate(all="ignore"):  # NumPy's draws overflow in silence.
            values = draw(self.take_normals(name, np.shape(template)), **parameters)
        if name == "random" and np.result_type(template) == np.float32:
            values = np.minimum(values, _SINGLE_BELOW_ONE)
        return _cast_like(template, values)

    return draw_steered


def _convert_to_indices(z: Any, count: Any) -> Any:
    """Turn normals into equally likely whole numbers below ``count``."""
    return np.minimum(ndtr(z) * count, count - 1).astype(np.int64)


def _as_integer(bound: Any) -> Any:
    """Truncate a bound as NumPy does, to Python integers, which never overflow."""
    if isinstance(bound, int):
        return bound
    return np.frompyfunc(int, 1, 1)(bound)


def _draw_integers(
    self: SteeredGenerator,
    low: Any,
    high: Any = None,
    size: Any = None,
    dtype: Any = np.int64,
    endpoint: bool = False,
) -> Any:
    """Draw as ``Generator.integers`` does, but from steered normal inputs.

    The plain draw, ``template``, checks the arguments and gives the shape and type.
    """
    template = self.plain.integers(low, high, size, dtype, endpoint)
    if not np.size(template):
        return template
    first, end = map(_as_integer, (0, low) if high is None else (low, high))
    count = np.asarray(end - first + bool(endpoint), np.float64)
    if count.max() >= _SEED_RANGE:
        self.unsteered_draws["rng.integers"] = None
        return template
    indices = _convert_to_indices(self.take_normals("integers", np.shape(template)), count)
    result_type = np.result_type(template)
    # An index may wrap around in a narrow type, and the sum then wraps back.
    return _cast_like(template, np.add(np.asarray(first, result_type), indices.astype(result_type)))


def _draw_choice(
    self: SteeredGenerator,
    a: Any,
    size: Any = None,
    replace: bool = True,
    p: Any = None,
    axis: int = 0,
    shuffle: bool = True,
) -> Any:
    """Draw as ``Generator.choice`` does with replacement, but from steered normal inputs.

    The plain draw, ``template``, checks the arguments and gives the shape and type.
    """
    if not replace and size is not None:
        return self.draw_unsteered("choice", a, size, replace, p, axis, shuffle)
    template = self.plain.choice(a, size, True, p, axis)
    items = np.asarray(a)
    z = self.take_normals("choice", _convert_to_shape(size))
    if p is None:
        indices = _convert_to_indices(z, items.shape[axis] if items.ndim else int(items))
    else:
        probabilities = np.asarray(p, float) / np.sum(p)
        cutpoints = compute_cutpoints(
            probabilities.cumsum()[:-1], probabilities[::-1].cumsum()[-2::-1]
        )
        indices = cutpoints.searchsorted(z)
    if not items.ndim:
        return _cast_like(template, indices)
    chosen = items.take(indices, axis)
    return chosen if size is None else _cast_like(template, chosen)


def _convert_to_shape(size: Any) -> tuple[int, ...]:
    return () if size is None else tuple(np.atleast_1d(size).tolist())


@np.errstate(divide="ignore")  # A zero in alpha makes a logarithm of −inf, and so a share of 0.
def _draw_dirichlet(self: SteeredGenerator, alpha: Any, size: Any = None) -> Any:
    """Draw as ``Generator.dirichlet`` does, by normalising steered gamma draws.

    The plain draw, ``template``, checks the arguments and gives the shape.
    """
    template = self.plain.dirichlet(alpha, size)
    shape, alpha = template.shape, np.asarray(alpha, float)
    if not alpha.any():
        return template
    if alpha[alpha > 0].min() < _TINY_SHAPE:
        # Γ(α) is Γ(α + 1)·U^(1/α), and its logarithm is finite.
        logs = np.log(self.standard_gamma(alpha + 1, shape))
        return softmax(logs - self.standard_exponential(shape) / alpha, axis=-1)
    parts = self.standard_gamma(alpha, shape)
    return parts / parts.sum(axis=-1, keepdims=True)


def _spawn(self: SteeredGenerator, n_children: int) -> list[SteeredGenerator]:
    """Return this generator as each child: its draws are as independent as those of several."""
    return [self] * n_children


def _create_unsteered_method(name: str) -> Callable[..., Any]:
    return lambda self, *args, **keywords: self.draw_unsteered(name, *args, **keywords)


_OVERRIDES: dict[str, Callable[..., Any]] = {
    **{
        name: _create_unsteered_method(name)
        for name in dir(np.random.Generator)
        if not name.startswith("_")
    },
    **{name: _create_steered_method(name, draw) for name, draw in DRAWS.items()},
    "integers": _draw_integers,
    "choice": _draw_choice,
    "dirichlet": _draw_dirichlet,
    "spawn": _spawn,
}
for _name in _OVERRIDES.keys() - {"bit_generator", "multivariate_normal"}:
    setattr(SteeredGenerator, _name, _OVERRIDES[_name])
