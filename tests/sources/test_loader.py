import pytest

import quantest
from quantest import SourceError, UsageError

LOSS = "def loss(n, rng):\n    return 5 + rng.random(n)\n"


@pytest.mark.parametrize("spec", ["model.py:loss", "./model.py:loss", "model:loss"])
def test_a_file_or_module_in_the_current_directory(spec, model):
    model(LOSS)
    assert 5 < quantest.estimate(spec, n=10).quantiles[0].estimate < 6


def test_a_file_elsewhere_imports_its_sibling_modules(model, tmp_path):
    (tmp_path / "deep").mkdir()
    model(LOSS, "deep/neighbour.py")
    model("from neighbour import loss", "deep/random.py")
    assert 5 < quantest.estimate("deep/random.py:loss", n=10).quantiles[0].estimate < 6


def test_an_existing_path_wins(model):
    model("7\n7\n7\n", "random:random")
    assert quantest.estimate("random:random").quantiles[0].estimate == 7


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("model.py:los", "It has: loss"),
        ("modle.py:loss", "Python files there: model.py"),
        ("modle:loss", "Modules in this directory: model"),
        ("model.py", "as in model.py:function"),
        ("results.csv", "There is no file 'results.csv'"),
        ("runs/12:30.csv", "There is no file 'runs/12:30.csv'"),
    ],
)
def test_a_wrong_name_says_what_was_found(spec, message, model):
    model(LOSS)
    with pytest.raises(UsageError, match=message):
        quantest.estimate(spec)


def test_a_failed_import_shows_the_users_own_line(model):
    model("import absent_package")
    with pytest.raises(SourceError, match=r'(?s)model.py", line 1.*absent_package'):
        quantest.estimate("model:loss")


@pytest.mark.slow
def test_what_a_sampler_prints_goes_to_stderr(cli, model):
    model(
        "import os\nprint('importing')\n"
        "def loud(rng):\n    print('python')\n    os.write(1, b'raw')\n    return rng.random()\n"
    )
    for jobs in (1, 2):
        done = cli("run", "model.py:loud", "-n", 5, "--format", "json", "--jobs", jobs)
        assert done.json["n"] == 5
        assert [done.err.count(word) for word in ("python", "raw")] == [5, 5]
        assert "importing" in done.err
