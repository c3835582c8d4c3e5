"""--workdir, --result-file, {output} and the placeholders of --arg."""

import re
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import quantest
from quantest import SourceError, UsageError
from quantest.sources.seeding import derive_command_seed

SOLVER = """#!/bin/sh
echo "solver 2.1"
echo load > out.csv
echo $(( $1 % $(cat modulus.txt) )) >> out.csv
"""
OPTIONS = {"cmd": "./solver.sh {seed}", "workdir": "deck", "result_file": "out.csv"}


@pytest.fixture(autouse=True)
def deck(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    (directory := tmp_path / "deck").mkdir()
    (directory / "modulus.txt").write_text("100000")
    (directory / "solver.sh").write_text(SOLVER)
    (directory / "solver.sh").chmod(0o755)
    return directory


def list_expected_values(count):
    return [derive_command_seed(1, index) % 100_000 for index in range(count)]


@pytest.mark.parametrize("jobs", [1, 8])
def test_each_invocation_has_its_own_copy_which_is_removed(jobs, deck, draw_columns):
    assert draw_columns(None, 80, jobs=jobs, **OPTIONS)["load"].tolist() == list_expected_values(80)
    assert sorted(path.name for path in deck.iterdir()) == ["modulus.txt", "solver.sh"]
    assert not any(Path("temporary").iterdir())


def test_an_executor_gives_the_same_values(draw_columns):
    with ThreadPoolExecutor(2) as executor:
        values = draw_columns(None, 4, executor=executor, **OPTIONS)["load"]
    assert values.tolist() == list_expected_values(4)


def test_the_program_may_be_beside_the_directory(deck, draw_columns):
    (deck / "solver.sh").rename("solver.sh")
    assert draw_columns(None, 3, **OPTIONS)["load"].tolist() == list_expected_values(3)


def test_prepare_runs_in_the_copy(draw_columns, sh):
    options = {"prepare": sh("echo {modulus} > modulus.txt"), "args": "modulus=10", "jobs": 2}
    values = draw_columns(None, 9, **options, **OPTIONS)["load"]
    assert values.tolist() == [value % 10 for value in list_expected_values(9)]


def test_only_the_copy_that_ends_the_run_is_kept(sh):
    options = {**OPTIONS, "cmd": sh("echo {seed} > crash.log; exit 3")}
    with pytest.raises(SourceError, match="status 3") as caught:
        quantest.estimate(jobs=4, seed=1, **options)
    kept = Path(re.search("kept: (.*)", str(caught.value))[1])
    assert int((kept / "crash.log").read_text()) == derive_command_seed(1, 0)
    assert list(Path("temporary").absolute().iterdir()) == [kept.parent]


@pytest.mark.parametrize(("workdir", "result_file"), [("deck", "out.csv"), (None, "deck/out.csv")])
def test_a_stale_result_file_is_an_error_and_is_not_changed(workdir, result_file, deck):
    (stale := deck / "out.csv").write_text("5\n")
    modified_at = stale.stat().st_mtime
    with pytest.raises(SourceError, match=r"did not write .*out\.csv"):
        quantest.estimate(cmd="true", workdir=workdir, result_file=result_file)
    assert (stale.read_text(), stale.stat().st_mtime) == (
        "5\n",
        pytest.approx(modified_at, abs=1e-3),
    )


def test_a_result_file_needs_no_workdir_in_a_serial_run(deck, draw_columns, monkeypatch):
    monkeypatch.chdir(deck)
    values = draw_columns(None, 40, **{**OPTIONS, "workdir": None})["load"]
    assert values.tolist() == list_expected_values(40)


def test_an_appended_result_file_is_an_error(sh):
    with pytest.raises(SourceError, match="appends"):
        quantest.estimate(cmd=sh("echo {seed} >> out.txt"), result_file="out.txt", n=9)


def test_output_is_a_new_path_for_each_invocation(sh, draw_columns):
    command = sh("echo banner 1; test ! -e {output} && echo {seed} > {output}")
    values = draw_columns(None, 20, cmd=command, jobs=4)["value"]
    assert values.tolist() == [derive_command_seed(1, index) for index in range(20)]


def test_arg_fills_a_placeholder_as_it_was_typed():
    arguments = ["version=3.10", "name=a b {seed}"]
    quantest.estimate(cmd="touch {version}_{name}", args=arguments, measure="time", n=1)
    assert Path("3.10_a b {seed}").exists()


def test_a_changed_deck_does_not_resume_a_record(deck):
    quantest.estimate(n=3, record="record.csv", **OPTIONS)
    (deck / "modulus.txt").write_text("7")
    with pytest.raises(UsageError, match="gave other values"):
        quantest.estimate(n=6, record="record.csv", **OPTIONS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cmd": "true", "workdir": None, "jobs": 2}, "--workdir"),
        ({"result_file": "../out.csv", "jobs": 2}, "inside that directory"),
        ({"workdir": "absent"}, "not a directory"),
        ({"cmd": "touch {output}"}, "no use with"),
        ({"measure": "time"}, "no use with"),
    ],
)
def test_conflicting_options_are_rejected(options, message):
    with pytest.raises(UsageError, match=message):
        quantest.estimate(**OPTIONS | options)
