"""The compatibility contract of docs/development.md, on a fixed list of jobs."""

import shutil
import sys
from pathlib import Path

import pytest

from quantest.cli import main
from tests.corpus.answers import (
    CORPUS_DIRECTORY,
    RELEASES_DIRECTORY,
    build_arguments,
    extract_answer,
    load_answers,
)

ANSWERS = load_answers()
RELEASES = sorted(path.name for path in RELEASES_DIRECTORY.iterdir())
RECORDING_JOBS = {job.split()[-1]: job for job in ANSWERS if "--record" in job}
RECORDS = sorted(RELEASES_DIRECTORY.glob("*/*.csv"))


@pytest.fixture
def run_job(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(CORPUS_DIRECTORY / "inputs", tmp_path / "inputs"))

    def run_in_process(job):
        monkeypatch.setattr(sys, "argv", ["quantest", *build_arguments(job)])
        with pytest.raises(SystemExit) as raised:
            main()
        return extract_answer(raised.value.code, capsys.readouterr().out)

    return run_in_process


@pytest.mark.parametrize("job", ANSWERS)
def test_a_job_gives_its_stored_answer(run_job, job):
    """After a break that CHANGELOG.md lists: python -m tests.corpus.answers update JOB"""
    actual, expected = run_job(job), dict(ANSWERS[job])
    assert set(actual["fields"].split()) >= set(expected.pop("fields").split())
    assert {key: actual.get(key) for key in expected} == expected


@pytest.mark.parametrize("release", RELEASES)
def test_the_stored_answers_have_every_released_field(release):
    fields = {field for answer in ANSWERS.values() for field in answer["fields"].split()}
    assert fields >= set((RELEASES_DIRECTORY / release / "fields.txt").read_text().split())


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_released_record_opens_and_resumes_as_one_unbroken_run(run_job, record):
    stored_rows = read_data_rows(record)
    shutil.copy(record, record.name)
    row_count, *_ = run_job(f"run {record.name} --column 1 --p 0.5")[
        f"{stored_rows[0].split(',')[0]} 0.5"
    ]
    assert row_count == len(stored_rows) - 1

    longer_job = RECORDING_JOBS[record.name].replace(f"--record {record.name}", "-n 900")
    resumed, unbroken = run_job(f"{longer_job} --record {record.name}"), run_job(longer_job)
    assert set(resumed.pop("fields").split()) == {*unbroken.pop("fields").split(), "notes"}
    assert resumed == unbroken
    assert read_data_rows(Path(record.name))[: len(stored_rows)] == stored_rows


def read_data_rows(record):
    return [line for line in record.read_text().splitlines() if not line.startswith("#")]
