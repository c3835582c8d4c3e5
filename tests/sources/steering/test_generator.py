import inspect

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from quantest.sources.steering.draws import DRAWS
from quantest.sources.steering.generator import SteeredGenerator
from quantest.sources.steering.inputs import BatchInputs, Layout, RowInputs

TAILS = np.array([1e-12, 1e-9, 1e-6, 1e-3, 0.07, 0.31])
Z = np.concatenate([stats.norm.ppf(TAILS), stats.norm.isf(TAILS)])
DISTRIBUTIONS = [
    ("standard_normal", (), stats.norm()),
    ("normal", (3, 2), stats.norm(3, 2)),
    ("lognormal", (1, 0.5), stats.lognorm(0.5, scale=np.e)),
    ("random", (), stats.uniform()),
    ("uniform", (2, 5), stats.uniform(2, 3)),
    ("standard_exponential", (), stats.expon()),
    ("exponential", (3,), stats.expon(scale=3)),
    ("standard_gamma", (0.3,), stats.gamma(0.3)),
    ("gamma", (1000, 2), stats.gamma(1000, scale=2)),
    ("chisquare", (4,), stats.chi2(4)),
    ("beta", (2, 5), stats.beta(2, 5)),
    ("beta", (1000, 9094), stats.beta(1000.0000001, 9094)),
    ("f", (2, 7), stats.lomax(3.5, scale=3.5)),  # SciPy's own F loses digits in its far tail.
    ("standard_t", (3,), stats.t(3)),
    ("standard_cauchy", (), stats.t(1)),
    ("pareto", (2.5,), stats.lomax(2.5)),
    ("weibull", (1.5,), stats.weibull_min(1.5)),
    ("power", (3,), stats.powerlaw(3)),
    ("rayleigh", (2,), stats.rayleigh(scale=2)),
    ("gumbel", (1, 2), stats.gumbel_r(1, 2)),
    ("logistic", (1, 2), stats.logistic(1, 2)),
    ("laplace", (1, 2), stats.laplace(1, 2)),
    ("triangular", (1, 2, 5), stats.triang(0.25, 1, 4)),
    ("geometric", (0.03,), stats.geom(0.03)),
    ("poisson", (3,), stats.poisson(3)),
    ("poisson", (1e-4,), stats.poisson(1e-4)),
    ("poisson", (1e6,), stats.poisson(1e6)),
    ("binomial", (40, 0.3), stats.binom(40, 0.3)),
    ("binomial", (10, 0.99996), stats.binom(10, 0.99996)),
    ("negative_binomial", (0.5, 0.1), stats.nbinom(0.5, 0.1)),
    ("integers", (3, 9), stats.randint(3, 9)),
]


def create_steered_generator(normals, kind=RowInputs):
    rng = SteeredGenerator(np.random.default_rng(1))
    own = np.random.default_rng(2)
    rng.inputs = (
        RowInputs(normals, own) if kind is RowInputs else BatchInputs(normals, own, Layout())
    )
    return rng


def test_every_draw_has_a_reference_distribution():
    assert DRAWS.keys() <= {name for name, _, _ in DISTRIBUTIONS}


@pytest.mark.parametrize(
    ("name", "parameters", "distribution"), DISTRIBUTIONS, ids=[each[0] for each in DISTRIBUTIONS]
)
def test_a_draw_is_its_quantile_function_and_has_numpys_distribution(
    name, parameters, distribution
):
    expected = pytest.approx(
        np.concatenate([distribution.ppf(TAILS), distribution.isf(TAILS)]), rel=1e-8
    )
    one_at_a_time = getattr(create_steered_generator(Z[None]), name)
    assert [one_at_a_time(*parameters) for _ in Z] == expected
    assert (
        getattr(create_steered_generator(Z[:, None], BatchInputs), name)(*parameters, size=Z.size)
        == expected
    )
    if parameters:
        arrays = [np.full(Z.size, each) for each in parameters]
        assert getattr(create_steered_generator(Z[:, None], BatchInputs), name)(*arrays) == expected
    plain = getattr(np.random.default_rng(3), name)
    ours = getattr(create_steered_generator(np.empty((1, 0))), name)
    assert (
        stats.ks_2samp(plain(*parameters, 2000), ours(*parameters, 2000), method="asymp").pvalue
        > 1e-4
    )
    assert isinstance(ours(*parameters), type(plain(*parameters)))


def test_choice_reaches_its_rarest_outcomes():
    chances = [1e-10, 0.5, 0.5 - 2e-10, 1e-10]
    picks = create_steered_generator(Z[:, None], BatchInputs).choice(
        list("abcd"), Z.size, p=chances
    )
    assert "".join(picks) == "abbbbbdccccc"
    digits = create_steered_generator(Z[:, None], BatchInputs).choice(10, Z.size)
    assert "".join(map(str, digits)) == "000003999996"


def test_draws_of_several_parts_and_scipys_are_steered():
    rng, cov = create_steered_generator(np.empty((20_000, 0)), BatchInputs), [[4, 1], [1, 2]]
    assert np.cov(rng.multivariate_normal([0, 5], cov, 20_000).T) == pytest.approx(
        np.array(cov), abs=0.15
    )
    assert rng.dirichlet([1, 3], 20_000).mean(axis=0) == pytest.approx([0.25, 0.75], abs=0.01)
    assert stats.gamma(2).rvs(20_000, random_state=rng.spawn(2)[1]).mean() == pytest.approx(
        2, abs=0.04
    )
    assert rng.random((3, 20_000), np.float32).dtype == np.float32
    assert (rng.inputs.normals.shape[1], rng.unsteered_draws) == (8, {})
    sparse = rng.dirichlet([0.001, 0.003], 20_000)
    assert sparse.mean(axis=0) == pytest.approx([0.25, 0.75], abs=0.01)


def test_bad_parameters_are_refused_as_numpy_would():
    with pytest.raises(ValueError, match="scale < 0"):
        create_steered_generator(Z[None]).exponential(-1)


NUMBERS = (0, 0.05, 0.5, 1, 2, 5.5, 10.7, -2.5, -100, 100, -30_000, 30_000, 1e9, 4e9, 9e9)
KINDS = (int, float, bool, np.int8, np.uint8, np.int16, np.int64, np.uint64, np.float32, np.float64)
ROWS = 400


@st.composite
def parameters(draw):
    """A number of any type: alone, or in a list or an array that holds it three times."""
    kind = draw(st.sampled_from(KINDS))
    low, high = -np.inf, np.inf
    if issubclass(kind, np.integer):
        low, high = np.iinfo(kind).min, np.iinfo(kind).max
    number = kind(draw(st.sampled_from([each for each in NUMBERS if low <= each <= high])))
    return draw(
        st.sampled_from([number, number, np.array(number), [number] * 3, np.full(3, number)])
    )


@np.errstate(over="ignore")
def get_seeded_fields(method, *args, **keywords):
    try:
        return method(*args, **keywords)
    except (ValueError, TypeError, OverflowError) as error:
        return error


def assert_same_distribution(ours, numpys):
    ours, numpys = (np.ravel(each).astype(float) for each in (ours, numpys))
    # Over some 400 comparisons, a true law fails this once in 2,500 sets of examples.
    assert stats.ks_2samp(ours, numpys, method="asymp").pvalue > 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("name", [*DRAWS, "integers"])
@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(
    numbers=st.lists(parameters(), min_size=3, max_size=3),
    size=st.sampled_from([None, (), 0, 3, np.int8(3), (2, 3), [0, 3], (2, 1)]),
)
def test_any_parameters_give_numpys_error_or_its_type_shape_and_distribution(name, numbers, size):
    count = len(inspect.signature(DRAWS[name]).parameters) - 1 if name in DRAWS else 2
    args = sorted(numbers[:count], key=lambda each: float(np.max(each)))
    if "binomial" in name:
        args.reverse()
    if name == "integers" and isinstance(size, tuple) and any(map(np.ndim, args)):
        size = 3  # NumPy does not check that these bounds fit the size.
    plain = getattr(np.random.default_rng(3), name)
    ours = getattr(create_steered_generator(np.empty((1, 0))), name)
    expected, found = (
        get_seeded_fields(plain, *args, size=size),
        get_seeded_fields(ours, *args, size=size),
    )
    assert type(found) is type(expected)
    assert type(get_seeded_fields(ours, *args)) is type(get_seeded_fields(plain, *args))
    if not isinstance(expected, Exception):
        assert (np.shape(found), np.result_type(found)) == (
            np.shape(expected),
            np.result_type(expected),
        )
    if not isinstance(many := get_seeded_fields(plain, *args, size=(ROWS, 3)), Exception):
        assert_same_distribution(ours(*args, size=(ROWS, 3)), many)


@pytest.mark.parametrize(
    ("name", "args", "keywords"),
    [
        ("triangular", np.array([10**9, 4 * 10**9, 9 * 10**9]), {}),
        ("uniform", np.array([-30_000, 30_000], np.int16), {}),
        ("integers", (0, 5.5), {}),
        ("integers", (-2.5, [0.5]), {"endpoint": True}),
        ("integers", (-128, 128), {"dtype": np.int8}),
        ("integers", (2,), {"dtype": bool}),
        ("binomial", (10.7, 0.9), {}),
        ("weibull", (0,), {}),
        ("gamma", (0,), {}),
        ("poisson", (1e17,), {}),
        ("dirichlet", ([0, 0.001, 0.002],), {}),
        ("dirichlet", ([0, 1, 2],), {}),
        ("dirichlet", ([0, 0],), {}),
        ("choice", (np.int8(100),), {}),
        ("choice", ([[1, 2], [3, 4]],), {"p": np.float32([0.25, 0.75]), "axis": 1}),
    ],
)
def test_parameters_are_cast_as_numpy_casts_them(name, args, keywords):
    ours, plain = (
        getattr(rng, name)
        for rng in (create_steered_generator(np.empty((1, 0))), np.random.default_rng(3))
    )
    for size in (0, (2, 0), 2000):
        found, expected = (each(*args, size=size, **keywords) for each in (ours, plain))
        assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
    # Rounded, since NumPy's smallest Dirichlet shares are lost in a subtraction from 1.
    assert_same_distribution(found.astype(float).round(9), expected.astype(float).round(9))


def test_the_ends_of_a_range_are_kept():
    top = create_steered_generator(np.full((1, 3), 9.0))
    assert top.random(1, np.float32)[0] < 1 and top.random(dtype=np.float32) < 1
    assert top.integers(2**64 - 3, 2**64, dtype=np.uint64) == 2**64 - 1
