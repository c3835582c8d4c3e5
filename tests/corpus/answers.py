"""Runs the jobs of answers.json, and reduces each output to what the contract fixes.

python -m tests.corpus.answers update JOB...         # Add jobs, or accept their new answers
python -m tests.corpus.answers release CHECKOUT NAME  # Store a release's field names and records
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

CORPUS_DIRECTORY = Path(__file__).parent
ANSWERS_PATH = CORPUS_DIRECTORY / "answers.json"
RELEASES_DIRECTORY = CORPUS_DIRECTORY / "releases"
EXACT_METHODS = ("binomial", "anytime")
SEQUENTIAL_STOPS = ("precision", "decided")


def load_answers():
    return json.loads(ANSWERS_PATH.read_text())


def build_arguments(job):
    """Split `job` into arguments, with a fixed seed and JSON as the default format."""
    subcommand, *words = shlex.split(job)
    return [subcommand, "--seed", "1", "--format", "json", *words]


def extract_answer(exit_code, output):
    """Reduce a run to its exit code, field names, verdicts, exact estimates and exact bounds."""
    if output and not output.startswith("{"):
        header = output.splitlines()[0].split(",")
        return {"exit": exit_code, "fields": " ".join(f"csv.{name}" for name in header)}
    document = json.loads(output or "{}")
    answer = {"exit": exit_code, "fields": " ".join(sorted(set(_list_fields(document))))}
    answer |= {each["text"]: each["verdict"] for each in document.get("assertions", ())}
    if document.get("stop") in SEQUENTIAL_STOPS:
        return answer  # Every number depends on the n at which the run stopped, which may change.
    for row in (*document.get("quantiles", ()), *document.get("statistics", ())):
        if row["exact"]:
            bounds = [row["lower"], row["upper"]] if _has_exact_bounds(row, document) else []
            answer[_format_row_name(row)] = [row["n"], _round(row["estimate"]), *bounds]
    for row in document.get("differences", ()):
        answer[f"ratio {_format_row_name(row)}"] = _round(row["ratio"]["estimate"])
    for column in document.get("columns", ()):
        name = _format_row_name(column)
        answer[f"column {name}"] = [column[key] for key in ("missing", "min", "max")]
        if "unit" in column:
            answer[f"unit {name}"] = column["unit"]
    return answer


def _has_exact_bounds(row, document):
    """A quantile's bounds are exact unless an assertion or a comparison may adjust its alpha."""
    is_adjusted = document["assertions"] or "differences" in document
    return "p" in row and row["method"] in EXACT_METHODS and not is_adjusted


def _format_row_name(row):
    keys = ("source", "name", "column", "group", "p", "statistic")
    return " ".join(str(row[key]) for key in keys if key in row)


def _round(value):
    """Round to 12 digits, since the order of summation may change."""
    return float(f"{value:.12g}") if isinstance(value, float) else value


def _list_fields(document):
    for key, value in document.items():
        yield key
        if isinstance(value, list) and key != "warnings":
            yield from (f"{key}.{field}" for row in value if type(row) is dict for field in row)


def run_job(job, checkout, record_directory=None):
    """Run `job` with the code in `checkout`, and copy any record to `record_directory`."""
    environment = {**os.environ, "PYTHONPATH": str(Path(checkout).resolve())}
    command = [sys.executable, "-B", "-m", "quantest", *build_arguments(job)]
    with tempfile.TemporaryDirectory() as directory:
        shutil.copytree(CORPUS_DIRECTORY / "inputs", directory, dirs_exist_ok=True)
        process = subprocess.run(
            command, cwd=directory, env=environment, capture_output=True, text=True
        )
        if record_directory and "--record" in job:
            shutil.copy(Path(directory, job.split()[-1]), record_directory)
    return extract_answer(process.returncode, process.stdout)


def save_answers(answers):
    """Write one line for each job, so that a diff shows which answers changed."""
    lines = (f"{json.dumps(job)}: {json.dumps(answer)}" for job, answer in answers.items())
    ANSWERS_PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def update_answers(*jobs):
    """Store what the working tree answers to each of `jobs`."""
    save_answers(load_answers() | {job: run_job(job, CORPUS_DIRECTORY.parents[1]) for job in jobs})


def store_release(checkout, name):
    """Store the field names and the records that the release in `checkout` writes."""
    directory = RELEASES_DIRECTORY / name
    directory.mkdir()
    answers = [run_job(job, checkout, directory) for job in load_answers()]
    fields = {field for answer in answers for field in answer["fields"].split()}
    (directory / "fields.txt").write_text("\n".join(sorted(fields)) + "\n")


if __name__ == "__main__":
    {"update": update_answers, "release": store_release}[sys.argv[1]](*sys.argv[2:])
