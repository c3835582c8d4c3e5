import shutil
import subprocess

import pytest

SCRIPT = """
eval "$(_QUANTEST_COMPLETE=bash_source quantest)"
compopt() { echo "$2"; }  # The real one works only at a prompt.
COMP_WORDS=(quantest "$@")
COMP_CWORD=$#
_quantest_completion quantest
echo "${COMPREPLY[@]}"
"""


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.parametrize(
    ("words", "offered"),
    [
        (["co"], ["compare"]),
        (["run", "--plot"], ["--plot", "--plot-kind"]),
        (["run", "--method", "st"], ["steady", "stochastic"]),
        (["compare", "before.txt", "af"], ["default"]),  # bash's own list of files
    ],
)
def test_bash_completes(words, offered):
    done = subprocess.run(["bash", "-c", SCRIPT, "bash", *words], capture_output=True, text=True)
    assert done.stdout.split() == offered


@pytest.mark.parametrize(("shell", "hook"), [("zsh", "compdef"), ("fish", "complete --no-files")])
def test_other_shells_get_their_script(cli, monkeypatch, shell, hook):
    monkeypatch.setenv("_QUANTEST_COMPLETE", f"{shell}_source")
    assert hook in cli().out
