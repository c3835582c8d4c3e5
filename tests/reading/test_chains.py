"""MCMC output, index levels and lazy frames are read as they are."""

import gzip
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import quantest
from tests.helpers import codes

RNG = np.random.default_rng(8)
MU = RNG.normal(size=(4, 251))
THETA = RNG.normal([10, 20, 30], size=(4, 251, 3))
SCHOOLS = ["Choate", "St. Paul's", "Mt. Hermon"]
POSTERIOR = xr.Dataset(
    {"mu": (("chain", "draw"), MU), "theta": (("chain", "draw", "school"), THETA)},
    coords={"chain": range(4), "draw": range(251)},
)


def median(draws):
    return np.sort(draws, axis=None)[(draws.size + 1) // 2 - 1]


EXPECTED = {"mu": median(MU)} | {f"theta[{i}]": median(THETA[..., i]) for i in range(3)}


def medians(source, chains=4, **options):
    rows = quantest.estimate(source, p=0.5, **options).quantiles
    assert {row.details.get("replications") for row in rows} == {chains}
    return {row.group or row.column: row.estimate for row in rows}


FORMS = {
    "dataset": (POSTERIOR, None),
    "other order": (POSTERIOR.transpose("school", "draw", "chain"), None),
    "no coordinates": (POSTERIOR.drop_vars(["chain", "draw"]), None),
    "with a constant": (POSTERIOR.assign(sigma=("school", [1.0, 2.0, 3.0])), None),
    "stacked": (POSTERIOR.stack(sample=("chain", "draw")), None),
    "tree": (xr.DataTree.from_dict({"posterior": POSTERIOR}), None),
    "any object": (SimpleNamespace(posterior=POSTERIOR), None),
    "numpyro": ({"mu": MU, "theta": THETA}, 0),
    "lists": ({"mu": MU.tolist(), "theta": THETA.tolist()}, 0),
    "emcee": ({"mu": MU.T, "theta": THETA.swapaxes(0, 1)}, 1),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_variable_and_index_is_a_column_and_each_chain_a_replication(form):
    source, axis = FORMS[form]
    assert medians(source, chain_axis=axis) == EXPECTED


def test_coordinates_name_the_indexes():
    labelled = POSTERIOR.assign_coords(school=SCHOOLS)
    assert list(medians(labelled.theta)) == [f"theta[{name}]" for name in SCHOOLS]
    assert list(medians(POSTERIOR.assign_coords(school=list("aab")))) == list(EXPECTED)
    result = quantest.estimate(labelled, assertions="p50(theta[St. Paul's]) < 21")
    assert result.assertions[0].verdict == "pass"


def test_a_matrix_has_a_column_for_each_cell():
    cells = RNG.normal([[1, 2], [3, 4]], 0.01, (4, 100, 2, 2))
    expected = {"w[0, 0]": 1, "w[0, 1]": 2, "w[1, 0]": 3, "w[1, 1]": 4}
    assert medians({"w": cells}, chain_axis=0) == pytest.approx(expected, abs=0.01)


def test_options_choose_among_variables_chains_and_draws():
    assert list(medians(POSTERIOR, column="theta")) == ["theta[0]", "theta[1]", "theta[2]"]
    difference = medians(POSTERIOR, column="theta[1] - theta[0]")
    assert list(difference.values()) == pytest.approx([median(THETA[..., 1] - THETA[..., 0])])
    assert medians(POSTERIOR.mu, None, by="chain") == {str(i): median(MU[i]) for i in range(4)}
    assert medians(POSTERIOR.mu.isel(chain=[2]), None) == {"mu": median(MU[2])}


def test_a_huge_variable_may_be_left_out():
    wide = {"mu": MU[:, :9], "predicted": np.zeros((4, 9, 10_001))}
    with pytest.raises(quantest.SourceError, match=r"'predicted' has 10,001.*--column"):
        quantest.estimate(wide, chain_axis=0)
    assert list(medians(wide, chain_axis=0, column="mu")) == ["mu"]


def test_chains_that_disagree_are_warned_of():
    stuck = MU + np.array([[0], [0], [0], [3]])
    assert "replications-disagree" in codes(quantest.estimate(stuck, chain_axis=0, p=0.5))


def test_a_run_that_stops_early_has_seen_every_chain():
    stuck = MU + np.array([[0], [0], [0], [10]])
    result = quantest.estimate(stuck, chain_axis=0, n=400, assertions="p90 < 3")
    assert (result.columns[0].max > 10, result.assertions[0].verdict != "pass") == (True, True)


def test_a_warm_up_is_dropped_from_each_chain_or_warned_of():
    started_far = MU + 50 * (np.arange(251) < 20)
    assert quantest.estimate(started_far, chain_axis=0, warmup_each=20).columns[0].max < 10
    assert "--warmup-each" in str(quantest.estimate(started_far, chain_axis=0, warmup=20))


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("axis", [0, 1])
def test_an_npy_file_of_chains(tmp_path, axis, order):
    np.save(path := tmp_path / "draws.npy", np.asarray(THETA.swapaxes(0, axis), order=order))
    assert medians(path, chain_axis=axis) == {str(i + 1): median(THETA[..., i]) for i in range(3)}
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(quantest.SourceError, match="truncated"):
        quantest.estimate(path, chain_axis=axis)


@pytest.mark.parametrize(
    "how", [{"group": "posterior", "engine": "h5netcdf"}, {"engine": "scipy"}], ids=["4", "3"]
)
def test_a_netcdf_file(tmp_path, how):
    if how["engine"] == "h5netcdf":
        pytest.importorskip("h5py", reason="h5py has no build for this Python version")
    POSTERIOR.to_netcdf(path := tmp_path / "fit.nc", **how)
    (packed := tmp_path / "fit.nc.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert medians(path) == medians(packed) == EXPECTED
    (POSTERIOR + 1).to_netcdf(path, **how)
    assert medians([path, packed], chains=8).keys() == EXPECTED.keys()


def test_a_netcdf_file_that_cannot_be_read_says_why(tmp_path, monkeypatch):
    pytest.importorskip("h5py", reason="h5py has no build for this Python version")
    POSTERIOR.rename(chain="site").to_netcdf(path := tmp_path / "weather.nc", engine="h5netcdf")
    with pytest.raises(quantest.SourceError, match="'site': 4"):
        quantest.estimate(path)
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(quantest.SourceError, match="pip install xarray"):
        quantest.estimate(path)


WRONG_SHAPES = {
    "three axes and no option": (THETA, None, r"\(4, 251, 3\).*chain_axis"),
    "the same in a dict": ({"theta": THETA}, None, r"'theta'.*\(4, 251, 3\).*chain_axis"),
    "the other axis": (THETA, 1, r"\(4, 251, 3\).*--chain-axis 0"),
    "chains already joined": ({"mu": MU.ravel()}, 0, r"\(1004,\).*group_by_chain"),
    "unlike lengths": ({"a": MU, "b": MU[:, :200]}, 0, r"\(4, 200\).*\(4, 251\)"),
    "ragged": ([[1.0, 2.0, 3.0], [1.0]], 0, "one length"),
    "a frame": (pd.DataFrame(MU), 0, r"\(4, 251\).*--replicate-by"),
}


@pytest.mark.parametrize("case", WRONG_SHAPES)
def test_a_wrong_shape_or_axis_is_stated(case):
    source, axis, message = WRONG_SHAPES[case]
    with pytest.raises(quantest.SourceError, match=message):
        quantest.estimate(source, chain_axis=axis)


def test_chain_axis_is_refused_where_there_is_no_array(saved):
    for source in (saved("1\n2\n"), lambda: 1.0):
        with pytest.raises(quantest.UsageError, match="--chain-axis"):
            quantest.estimate(source, chain_axis=0)


@pytest.mark.slow
def test_a_wide_array_keeps_its_plain_reading_and_names_the_option(tmp_path):
    np.save(tmp_path / "mu.npy", MU)
    for source in (MU, {"mu": MU}, tmp_path / "mu.npy"):
        result = quantest.estimate(source, p=0.5)
        assert len(result.columns) == 251
        assert "guessed-format" in codes(result) and "chain_axis" in str(result)
    assert "guessed-format" not in codes(quantest.estimate(MU.T, p=0.5))


def test_a_frames_index_levels_are_keys_and_never_values():
    frame = POSTERIOR.theta.to_dataframe()
    by_school = medians(frame, replicate_by="chain", by="school")
    assert list(by_school.values()) == list(EXPECTED.values())[1:]
    assert medians(frame.theta, replicate_by="chain", where="school=1") == {
        "value": EXPECTED["theta[1]"]
    }
    assert [each.name for each in quantest.estimate(frame, n=99).columns] == ["theta"]


class LazyFrame:
    """Has what marks a query of Polars."""

    def __init__(self, query):
        self.query = query

    def collect(self):
        return self.query()

    def collect_schema(self):
        return dict(self.query().dtypes)


def test_a_lazy_frame_is_collected():
    query = LazyFrame(lambda: pd.DataFrame({"mu": MU.ravel()}))
    assert medians(query, None) == {"mu": median(MU)}
    with pytest.raises(quantest.SourceError, match="Collecting the LazyFrame failed"):
        quantest.estimate(LazyFrame(lambda: 1 / 0))
