"""Each sampler runs its own code, whatever other samplers and the host have imported."""

import importlib
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import quantest

MODELS = {
    "sibling": "import params\ndef draw(rng): return params.SHIFT + rng.random()",
    "lazy import": "def draw(rng):\n    import params\n    return params.SHIFT + rng.random()",
    "relative import": "from .params import SHIFT\ndef draw(rng): return SHIFT + rng.random()",
    "pickled by name": """
import pickle, params
def get_shift(): return params.SHIFT
def draw(rng): return pickle.loads(pickle.dumps(get_shift))() + rng.random()
""",
    "own current directory": """
import os, pathlib
os.chdir(os.path.dirname(__file__))
def draw(rng): return int(pathlib.Path("params.py").read_text()[-1]) + rng.random()
""",
    "own path entry": """
import os, sys
sys.path.append(os.path.join(os.path.dirname(__file__), "lib"))
def draw(rng):
    import settings
    return settings.SHIFT + rng.random()
""",
}
POOL_MODEL = """
import multiprocessing, params
def add_shift(value): return params.SHIFT + value
def draw(n, rng):
    with multiprocessing.Pool(1) as pool:
        return pool.map(add_shift, rng.random(n))
"""
JOBLIB_MODEL = """
import joblib, params
def add_shift(value): return params.SHIFT + value
def draw(n, rng): return joblib.Parallel(2)(map(joblib.delayed(add_shift), rng.random(n)))
"""


@pytest.fixture
def write_versions(model):
    """Writes a model into old/ and new/, whose SHIFT is 1 and 2, and returns their specs."""

    def write(text):
        for shift, directory in enumerate(["old", "new"], 1):
            Path(directory, "lib").mkdir(parents=True)
            for name in ("params.py", "lib/settings.py"):
                model(f"SHIFT = {shift}", f"{directory}/{name}")
            model(text, f"{directory}/model.py")
        return "old/model.py:draw", "new/model.py:draw"

    return write


def compare_shifts(*specs, **options):
    result = quantest.compare(*specs, **{"n": 16, "p": 0.5, **options})
    return [int(row.estimate) for row in result.quantiles]


@pytest.mark.parametrize("text", MODELS.values(), ids=MODELS)
def test_each_side_imports_its_own_modules(text, write_versions):
    specs, path = write_versions(text), sys.path.copy()
    assert compare_shifts(*specs) == [1, 2]
    with ThreadPoolExecutor(2) as executor:
        assert compare_shifts(*specs, executor=executor) == [1, 2]
    assert (sys.path, {"params", "model", "settings"} & sys.modules.keys()) == (path, set())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "jobs"),
    [(POOL_MODEL, 1), (POOL_MODEL, 2), (JOBLIB_MODEL, 1)],
    ids=["multiprocessing", "in workers", "joblib"],
)
def test_each_sides_process_pool_runs_its_own_code(text, jobs, write_versions, cli):
    specs = write_versions(text)
    process = cli("compare", *specs, "-n", 16, "-p", 0.5, "--jobs", jobs, "--format", "json")
    assert [int(row["estimate"]) for row in process.json["quantiles"]] == [1, 2]


def test_sides_in_one_directory_do_not_share_module_state(model):
    model("SHIFT = 0", "params.py")
    for shift in (1, 2):
        model(f"{MODELS['sibling']}\nparams.SHIFT = {shift}", f"model_{shift}.py")
    assert compare_shifts("model_1.py:draw", "model_2.py:draw") == [1, 2]


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_hosts_module_is_used_only_by_the_side_that_it_belongs_to(jobs, write_versions):
    specs = write_versions(MODELS["sibling"])
    sys.path.insert(0, str(Path("old").resolve()))
    params = importlib.import_module("params")
    params.SHIFT = 5
    assert compare_shifts(*specs, jobs=jobs) == [5, 2]
    assert sys.modules["params"] is params


@pytest.mark.parametrize("spec", ["risk.portfolio:draw", "src/risk/portfolio.py:draw"])
@pytest.mark.parametrize("package", [".", "risk."])
def test_a_package_under_src_is_found(spec, package, model):
    Path("src/risk").mkdir(parents=True)
    model("", "src/risk/__init__.py")
    model("SHIFT = 3", "src/risk/params.py")
    model(MODELS["relative import"].replace(".params", f"{package}params"), "src/risk/portfolio.py")
    assert int(quantest.estimate(spec, n=5)["p50"].estimate) == 3
