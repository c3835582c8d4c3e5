"""What counts as a replication, from every kind of source."""

import itertools
import json
import shlex
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import quantest
from calibration.processes import ar1
from calibration.replications import day, shared
from calibration.suites.replications import AWK
from quantest import UsageError
from quantest.core import batch
from quantest.engine import replications as waiting
from tests.helpers import codes

ENDLESS = "awk 'BEGIN { srand({seed}); while (1) print rand() }'"


def count(result):
    return result.quantiles[0].details["replications"]


def labelled_day(rng):
    waits = day(6).sampler(rng)
    return {"wait": waits, "kind": "ab"[rng.integers(2)], "longest": waits.max()}


def short_calls(rng):
    return rng.normal() + rng.normal(size=3)


def test_a_run_waits_for_twenty_whole_calls():
    result = quantest.estimate(shared(2000).sampler, p=0.5, rel_width=5, seed=1)
    assert (result.n, count(result), result.quantiles[0].method) == (40_000, 20, "replicated")


def test_a_first_call_with_nothing_does_not_hide_the_rest():
    calls = itertools.count()

    def sampler(rng):
        return shared(500).sampler(rng) if next(calls) else None

    assert count(quantest.estimate(sampler, p=0.5, rel_width=5, seed=1)) == 20


def test_a_verdict_and_a_comparison_wait_too():
    sampler = shared(500).sampler
    alone = quantest.estimate(sampler, p=0.5, assertions="p50 < 1e9", seed=1)
    both = quantest.compare(sampler, sampler, p=0.5, assertions="ratio(p50) < 99", seed=1)
    assert alone.stop == both.stop == "decided"
    assert all(row.details["replications"] >= 20 for row in (*alone.quantiles, *both.quantiles))


@pytest.mark.parametrize(("n", "calls"), [(100, 1), (5000, 3)])
def test_too_few_calls_are_reported(n, calls):
    result = quantest.estimate(shared(2000).sampler, p=0.5, n=n, seed=1)
    assert (result.n, count(result)) == (n, calls)
    assert "few-replications" in codes(result)


def test_a_target_is_not_met_on_too_few_calls():
    result = quantest.estimate(shared(2000).sampler, p=0.5, width=9, max_samples=12_000, seed=1)
    assert (result.stop, result.quantiles[0].precision_met) == ("max-samples", False)


@pytest.mark.parametrize("replications", [7, 700])
def test_exactly_so_many_calls_less_the_start_of_each(replications):
    made = []

    def sampler(rng):
        made.append(rng.random(rng.integers(3, 8)))
        return made[-1]

    result = quantest.estimate(sampler, p=0.5, replications=replications, warmup_each=2, seed=1)
    values = np.sort(np.concatenate([each[2:] for each in made[:replications]]))
    [row] = result.quantiles
    assert (result.stop, count(result), row.n) == ("sample-count", replications, values.size)
    assert (row.estimate, row.details["warmup_each"]) == (values[(values.size - 1) // 2], 2)
    assert len(made) < 1.03 * replications


@pytest.mark.parametrize(
    ("source", "options", "n"),
    [
        (lambda rng: rng.random(), {}, 12),
        (lambda n, rng: rng.random(n), {"batch_size": 5}, 60),
        (None, {"cmd": AWK}, 600),
        (None, {"cmd": AWK, "jobs": 2}, 600),
        (None, {"cmd": "true", "measure": "time"}, 12),
    ],
)
def test_every_kind_of_call_can_be_counted(source, options, n):
    result = quantest.estimate(source, replications=12, seed=1, **options)
    assert (result.n, count(result), result.stop) == (n, 12, "sample-count")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "options"),
    [
        (day(30).sampler, {"rel_width": 0.25}),
        (labelled_day, {"rel_width": 0.3, "by": "kind", "column": "wait"}),
        (labelled_day, {"replications": 900}),
    ],
)
def test_workers_and_records_change_nothing(sampler, options, get_seeded_fields, tmp_path):
    def run(**more):
        return get_seeded_fields(quantest.estimate(sampler, p=0.8, seed=1, **options, **more))

    expected = run()
    assert expected["quantiles"][0]["details"]["replications"] > 200
    assert run(jobs=2) == expected
    with ThreadPoolExecutor(2) as pool:
        assert run(executor=pool) == expected
    selection = {key: options[key] for key in ("by", "column") if key in options}
    quantest.estimate(sampler, n=3000, seed=1, record=tmp_path / "r.csv", **selection)
    assert run(record=tmp_path / "r.csv") == run(record=tmp_path / "r.csv") == expected


def test_a_record_of_the_first_release_gives_its_calls_back(tmp_path):
    record = shutil.copy(Path(__file__).parent / "record" / "version-1-calls.csv", tmp_path)
    for options in ({"replications": 300, "warmup_each": 1}, {"width": 0.15}):
        resumed = quantest.estimate(short_calls, p=0.5, record=record, **options)
        assert (
            resumed.quantiles == quantest.estimate(short_calls, p=0.5, seed=1, **options).quantiles
        )


def test_each_invocation_of_a_command_is_one(get_seeded_fields):
    results = [quantest.estimate(cmd=AWK, p=0.5, rel_width=0.5, seed=1, jobs=j) for j in (1, 2)]
    assert (results[0].n, count(results[0])) == (1000, 20)
    assert get_seeded_fields(results[0]) == get_seeded_fields(results[1])


def test_an_invocation_may_fall_silent_after_it_has_passed_a_check():
    command = shlex.join(["sh", "-c", f"{AWK}; sleep 0.3"])
    assert quantest.estimate(cmd=command, p=0.5, rel_width=1e-9, max_samples=150, seed=1).n == 150


@pytest.mark.slow
def test_a_first_invocation_that_ends_late_is_still_one_of_many():
    command = AWK.replace("< 50", "< 3000")
    assert count(quantest.estimate(cmd=command, p=0.5, rel_width=0.5, seed=1)) == 20


def test_an_endless_invocation_is_waited_for_and_then_stands_alone():
    result = quantest.estimate(cmd=ENDLESS, p=0.5, width=0.5, seed=1)
    assert (result.stop, count(result)) == ("precision", 1)
    assert 100_200 <= result.n < 101_000
    assert "that start alone" in result.warnings[0].message


def test_a_slow_endless_invocation_is_not_waited_for_so_long(monkeypatch, sh):
    monkeypatch.setattr(waiting, "_FIRST_START_SECONDS", 0.2)
    command = sh("awk 'BEGIN { srand(1); while (i++ < 900) print rand() }'; sleep 1000")
    assert quantest.estimate(cmd=command, p=0.5, width=0.5).stop == "precision"


def test_min_samples_holds_back_a_target_and_a_verdict():
    for options in ({"width": 9}, {"assertions": "p50 < 9"}):
        result = quantest.estimate("random:random", p=0.5, min_samples=3000, seed=1, **options)
        assert 3000 <= result.n < 3500


@pytest.fixture
def runs():
    rng = np.random.default_rng(1)
    return [shared(400).sampler(rng) for _ in range(6)]


@pytest.mark.slow
def test_files_and_every_kind_of_label_agree(runs, tmp_path, cli):
    paths = [tmp_path / f"run{i}.txt" for i in range(6)]
    for path, values in zip(paths, runs, strict=True):
        path.write_text("\n".join(map(repr, values.tolist())))
    table = {"value": np.concatenate(runs), "run": np.arange(6).repeat(400)}
    rows = list(zip(table["value"].tolist(), table["run"].tolist(), strict=True))
    (tmp_path / "a.csv").write_text("value,run\n" + "".join(f"{v},r{r}\n" for v, r in rows))
    (tmp_path / "a.jsonl").write_text(
        "\n".join(json.dumps({"value": v, "run": r}) for v, r in rows)
    )
    pq.write_table(pa.table(table), tmp_path / "a.parquet")

    expected = quantest.estimate(paths, p=0.5).quantiles
    assert expected[0].details["replications"] == 6
    for source in (table, *(tmp_path / name for name in ("a.csv", "a.jsonl", "a.parquet"))):
        assert quantest.estimate(source, p=0.5, replicate_by="run").quantiles == expected
    mixed = {name: column.reshape(6, -1).T.ravel() for name, column in table.items()}
    assert quantest.estimate(mixed, p=0.5, replicate_by="run").quantiles == expected
    printed = cli("run", *paths, "--p", "0.5", "--width", "9")
    assert (printed.code, printed.out.splitlines()[3].split()[-2:]) == (0, ["6", "replicated"])


def test_labels_go_with_groups_and_filters(tmp_path):
    rng = np.random.default_rng(2)
    lines = [f"{rng.random()},{i % 3},{i // 2000},{i % 2}\n" for i in range(40_000)]
    (path := tmp_path / "a.csv").write_text("v,g,run,odd\n" + "".join(lines))
    result = quantest.estimate(path, p=0.5, by="g", replicate_by="run", where="odd=1")
    assert [row.details["replications"] for row in result.quantiles] == [20] * 3


def test_more_labels_than_are_remembered_join_earlier_ones(monkeypatch):
    monkeypatch.setattr(batch, "MAX_NAMED_REPLICATIONS", 100)
    rng = np.random.default_rng(3)
    table = {"v": np.tile(rng.normal(size=3000), 8), "path": np.tile(np.arange(3000), 8)}
    [row] = quantest.estimate(table, p=0.5, replicate_by="path").quantiles
    assert row.details["replications"] == 100
    assert row.details["variance_inflation"] == pytest.approx(8, rel=3 * (2 / 99) ** 0.5)


def test_chains_are_independent_copies_taken_in_turn(get_seeded_fields):
    sampler = ar1(0.5).sampler
    local, remote = (quantest.estimate(sampler, chains=3, n=30_001, seed=1, jobs=j) for j in (1, 2))
    assert get_seeded_fields(local) == get_seeded_fields(remote)
    assert (local.n, count(local)) == (30_001, 3)
    counted = quantest.estimate(
        lambda rng: itertools.count(rng.random()), chains=4, n=40, warmup_each=3
    )
    [column] = counted.columns
    assert (int(column.min), int(column.max), column.n) == (3, 9, 28)


def test_chains_of_a_command_all_end_with_the_run(descendants):
    result = quantest.estimate(cmd=ENDLESS, chains=4, p=0.5, width=0.05, seed=1)
    assert (result.stop, count(result), codes(result)) == ("precision", 4, [])
    assert not descendants.list_alive()


@pytest.mark.parametrize(
    ("command", "words"), [(ENDLESS.replace("{seed}", "1"), "same values"), ("true", "no values")]
)
def test_chains_that_are_no_independent_copies(command, words):
    with pytest.raises(quantest.SourceError, match=words):
        quantest.estimate(cmd=command, chains=3, p=0.5, width=0.5)


def labelled_stream(labels, rng):
    for label in labels:
        yield {"x": rng.normal(size=100), "run": label}


def test_overlapping_labels_are_still_waited_for():
    labels = (i // 10 * 2 + i % 2 for i in itertools.count())
    result = quantest.estimate(
        partial(labelled_stream, labels), p=0.5, width=9, replicate_by="run", seed=1
    )
    assert count(result) >= 20


@pytest.mark.parametrize("chains", [1, 4])
def test_labels_that_stop_coming_are_not_waited_for_for_ever(chains):
    sampler = partial(labelled_stream, itertools.cycle(range(chains)))
    options = {"p": 0.5, "width": 9, "warmup_each": 9000, "max_samples": 1e6, "seed": 1}
    result = quantest.estimate(sampler, replicate_by="run", **options)
    assert (result.stop, count(result)) == ("precision", chains)


def test_a_group_of_the_first_call_alone_does_not_hold_the_run_up():
    calls = itertools.count()

    def sampler(rng):
        cold = not next(calls)
        return {"x": rng.normal(size=500 if cold else 2), "cold": cold}

    result = quantest.estimate(sampler, p=0.5, width=9, by="cold", max_samples=1e5, seed=1)
    assert (result.stop, set(codes(result))) == ("precision", {"few-replications"})


def test_block_maxima_keep_their_replications():
    result = quantest.estimate(lambda rng: rng.normal(size=50), p=0.9, block=10, n=3000, seed=1)
    assert count(result) == 60


def test_a_few_sorted_files_are_no_drift():
    values = np.sort(np.random.default_rng(1).normal(size=(4, 500)))
    table = {"x": values.ravel(), "run": np.arange(4).repeat(500)}
    result = quantest.estimate(table, p=0.5, replicate_by="run")
    assert result.quantiles[0].upper - result.quantiles[0].lower < 1
    assert not result.warnings


def test_chains_that_end_are_read_to_their_ends():
    def chain(rng):
        yield from rng.random(100)

    result = quantest.estimate(chain, chains=5, width=1e-9, seed=1, jobs=2)
    assert (result.stop, result.n) == ("end-of-input", 500)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_chain_that_fails_keeps_the_rest(jobs):
    def chain(rng):
        yield from rng.random(300)
        raise RuntimeError("diverged")

    with pytest.raises(quantest.SourceError, match="diverged") as raised:
        quantest.estimate(chain, chains=3, seed=1, jobs=jobs)
    assert raised.value.result.n == 900


def test_a_stuck_chain_is_named_and_meets_no_target():
    shifts = iter([0, 0, 2, 0])

    def chain(rng):
        shift = next(shifts)
        yield from (block + shift for block in ar1(0.5).sampler(rng))

    options = {"p": 0.5, "width": 99, "settings": {"patience": 20_000}}
    result = quantest.estimate(chain, chains=4, seed=1, **options)
    assert (result.stop, result.warnings[0].code) == ("unstable", "replications-disagree")
    assert "most of all chain 3" in result.warnings[0].message


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        ("random:random", {"chains": 2}, "replications already"),
        (iter([1]), {"chains": 2}, "cannot be copied"),
        (ar1(0.5).sampler, {"replications": 3}, "--chains 3"),
        (ar1(0.5).sampler, {"chains": 2, "record": "r.csv"}, "Drop --record"),
        ([1, 2], {"chains": 2}, "no use with data"),
        ("random:random", {"replications": 3, "width": 1}, "cannot go with a target"),
        ("random:random", {"min_samples": 9, "n": 3}, "below --min-samples"),
        ([1, 2], {"allow_drift": True, "method": "binomial"}, "no --allow-drift"),
        ([__file__, "random:random"], {}, "quantest compare"),
        ([__file__, __file__], {}, "given twice"),
    ],
)
def test_refusals(source, options, words):
    with pytest.raises(UsageError, match=words):
        quantest.estimate(source, **options)
