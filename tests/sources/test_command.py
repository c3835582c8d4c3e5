import re
import time

import pytest

import quantest
from quantest import SourceError, UsageError
from quantest.sources.command import process
from quantest.sources.seeding import derive_command_seed
from tests.helpers import codes


def test_each_invocation_gets_a_seed_in_its_words_and_its_environment(draw_columns, sh):
    columns = draw_columns(None, 20, cmd=sh("echo {seed} $QUANTEST_SEED"))
    assert (
        columns["1"].tolist()
        == columns["2"].tolist()
        == [derive_command_seed(1, i) for i in range(20)]
    )


def test_seeds_have_31_bits_and_never_collide():
    seeds = {derive_command_seed(7, index) for index in range(0, 1 << 31, 1 << 18)}
    assert len(seeds) == 1 << 13
    assert 0 <= min(seeds) < 1 << 30 < max(seeds) < 1 << 31


def test_n_grows_unless_fixed(draw_columns):
    sizes = draw_columns(None, 40, cmd="echo {n}")["value"]
    assert sizes[0] == 16 < sizes[-1]
    assert set(draw_columns(None, 3, cmd="echo {n}", batch_size=5)["value"]) == {5}


def test_no_shell_reads_the_words(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quantest.estimate(cmd="touch '$HOME {x}' '|' *{n}", measure="time", batch_size=3, n=1)
    assert {path.name for path in tmp_path.iterdir()} == {"$HOME {x}", "|", "*3"}


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (" ", "empty"),
        ("echo 'open", "Cannot split"),
        ("no-such-program-here", "no program"),
        ("seq 5 | sort", "sh -c"),
        ("X=1 seq 5", "env"),
        (__file__, "chmod"),
    ],
)
def test_a_command_that_cannot_run(command, message):
    with pytest.raises(UsageError, match=message):
        quantest.estimate(cmd=command)


def test_a_header_at_each_invocation(sh):
    result = quantest.estimate(cmd=sh("echo wait; echo {seed}"), n=10)
    assert [(column.name, column.n) for column in result.columns] == [("wait", 10)]


@pytest.mark.parametrize(("end", "cause"), [("exit 3", "status 3"), ("kill -9 $$", "SIGKILL")])
def test_a_crash_keeps_whole_lines_only(end, cause, sh):
    with pytest.raises(SourceError, match=cause) as caught:
        quantest.estimate(cmd=sh(f"seq 10; printf 99; {end}"))
    assert (caught.value.result.n, caught.value.result.columns[0].max) == (10, 10)


def test_a_bad_line_midway_is_named(sh):
    with pytest.raises(SourceError, match=r"(?s)line 51.*oops") as caught:
        quantest.estimate(cmd=sh("seq 50; echo oops; seq 50"))
    assert caught.value.result.n == 50


def test_stderr_passes_through_and_stdin_is_empty(sh, capfd):
    assert quantest.estimate(cmd=sh("echo note >&2; cat; echo 1"), n=1).n == 1
    assert capfd.readouterr() == ("", "note\n")


def test_an_endless_command_is_stopped(descendants):
    result = quantest.estimate(cmd="yes 1", n=100_000, jobs=2)
    assert (result.n, descendants.list_alive()) == (100_000, [])
    assert "not-parallel" in codes(result)


@pytest.mark.slow
def test_max_time_holds_when_it_is_silent(sh, descendants):
    result = quantest.estimate(cmd=sh("seq 5; sleep 600"), max_time=1.5)
    assert (result.stop, result.n, descendants.list_alive()) == ("max-time", 5, [])


@pytest.mark.slow
@pytest.mark.parametrize("script", ["sleep 600", "exec >&-; sleep 600", "trap '' TERM; sleep 600"])
@pytest.mark.parametrize("measure", ["value", "time"])
def test_a_timeout_is_an_error(script, measure, sh, descendants):
    with pytest.raises(SourceError, match=r"timed out after 0\.1 s"):
        quantest.estimate(cmd=sh(script), timeout=0.1, measure=measure)
    assert descendants.list_alive() == []


def test_what_a_run_leaves_behind_is_ended(sh, descendants, monkeypatch):
    monkeypatch.setattr(process, "_LINGER_SECONDS", 0.05)
    result = quantest.estimate(cmd=sh("sleep 600 & echo {seed}"), n=3)
    assert (result.n, descendants.list_alive()) == (3, [])
    assert "left-running" in codes(result)


def test_jobs_give_the_same_result(uniform_command, get_seeded_fields):
    results = [
        quantest.estimate(cmd=uniform_command, p=0.5, width=0.05, seed=1, jobs=j) for j in (1, 4)
    ]
    assert get_seeded_fields(results[0]) == get_seeded_fields(results[1])


def test_runs_overlap_but_are_taken_in_order(sh, draw_columns, tmp_path):
    seeds = [derive_command_seed(1, index) for index in range(4)]
    # The first run cannot end until the last has.
    wait = f"until [ -e {tmp_path}/{seeds[-1]} ]; do sleep 0.01; done"
    script = f"[ {{seed}} != {seeds[0]} ] || {wait}; echo {{seed}}; touch {tmp_path}/{{seed}}"
    assert draw_columns(None, 4, cmd=sh(script), jobs=2, timeout=60)["value"].tolist() == seeds
    assert len(list(tmp_path.iterdir())) == 4


def test_timing_a_command_ignores_its_output_but_not_its_status(sh):
    result = quantest.estimate(cmd=sh("echo words; sleep 0.02"), measure="time", n=3)
    assert 0.02 <= result.columns[0].min <= result.seconds / 3
    with pytest.raises(SourceError, match="status 1"):
        quantest.estimate(cmd="false", measure="time")


def test_timing_a_function_keeps_its_defaults():
    def work(n=0.01):
        time.sleep(n)
        return "ignored"

    result = quantest.estimate(work, measure="time", n=3)
    assert 0.01 <= result.columns[0].min <= result.seconds / 3


def test_timed_commands_take_turns(sh, tmp_path):
    log = tmp_path / "log"
    commands = [
        sh(f"printf {a} >> {log}; sleep 0.01; printf {b} >> {log}") for a, b in ("aA", "bB")
    ]
    quantest.compare(cmd=commands, measure="time", n=6)
    assert re.fullmatch("(aAbB|bBaA){6}", log.read_text())


def test_timed_functions_take_turns():
    log = []
    quantest.compare(lambda: log.append("a"), lambda: log.append("b"), measure="time", n=100)
    assert re.fullmatch("(ab|ba){100}", "".join(log))
