"""Runs every documented command as it is written."""

import ast
import json
import multiprocessing
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest

from quantest.cli import flags
from quantest.methods import registry
from quantest.warning_codes import WarningCode

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    ROOT / "examples" / "README.md",
    *sorted((ROOT / "docs").rglob("*.md")),
]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
# A block of code, and the output that follows it, if any does
STEP = re.compile(
    r"^```(sh|python)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE
)
FIXED_SEED = """
import secrets
secrets.randbits = lambda bits, others=secrets.randbits: 1 if bits == 31 else others(bits)
"""
FORKED = """
import os, sys
from quantest.cli import main
os.chdir(folder)
os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 1)
os.dup2(1, 2)
sys.argv = words
main()
"""
FORKS = multiprocessing.get_context("forkserver")
PRELOADED = "api cli.sampling methods.auto reading.reader report.table sources.python.producer"
FORKS.set_forkserver_preload(
    ["scipy.stats", "matplotlib.figure", *(f"quantest.{name}" for name in PRELOADED.split())]
)


def short(page):
    return str(page.relative_to(ROOT))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def run(words, folder, prelude=""):
    """Even a right interval misses now and then, so a command with no seed is given one."""
    (folder / "site").mkdir(exist_ok=True)
    (folder / "site" / "sitecustomize.py").write_text(FIXED_SEED + prelude)
    environment = {**os.environ, "PYTHONPATH": str(folder / "site")}
    done = subprocess.run(
        words, cwd=folder, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True
    )
    assert done.returncode == 0, f"{words[-1]}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def run_shell(script, folder, prelude=""):
    checked = re.sub(r"(?m)\s*# exits (\d+)$", r" && exit 99 || test $? = \1", script)
    return run(["bash", "-ec", checked], folder, prelude)


def run_forked(line, folder):
    """As the command would run, less its second of imports."""
    command, _, code = line.partition("# exits ")
    log = folder / "forked.log"
    given = {"words": shlex.split(command, comments=True), "folder": folder, "log": log}
    process = FORKS.Process(target=exec, args=(FIXED_SEED + FORKED, given))
    process.start()
    try:
        process.join()
    finally:
        process.kill()
    assert process.exitcode == int(code or 0), f"{line}\n{log.read_text()}"
    return log.read_text()


def run_lines(script, folder):
    """Only what needs a shell gets one."""
    if "<<" in script or "\\\n" in script:
        return run_shell(script, folder)
    printed = ""
    for line in script.splitlines():
        plain = line.startswith("quantest ") and "--cluster" not in line
        needs_shell = re.search(r"[|<>&$*;]", re.sub(r"'[^']*'", "", line))
        printed += (run_forked if plain and not needs_shell else run_shell)(line, folder)
    return printed


def without_extras():
    """Code that hides all that a plain install lacks."""
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    names = {re.match(r"[\w-]+", each)[0] for own in extras.values() for each in own} - {"quantest"}
    modules = [
        module
        for module, owners in metadata.packages_distributions().items()
        if names.issuperset(owner.lower().replace("_", "-") for owner in owners)
    ]
    assert {"simpy", "matplotlib", "pandas"} <= set(modules)
    return f"""
import sys
class Lacking:
    def find_spec(name, *_):
        if name in {modules}:
            raise ModuleNotFoundError(name, name=name)
sys.meta_path.insert(0, Lacking)
"""


def timeless(text):
    return re.sub(r"in [\d.]+ s|\d+ \w+ at this rate", "", text)


@pytest.fixture
def checkout(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    (tmp_path / "docs" / "images").mkdir(parents=True)
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "(?:sh|python)")], ids=short
)
def test_a_pages_commands(page, checkout):
    prelude = without_extras() if page == PAGES[0] else ""
    for language, code, output in STEP.findall(page.read_text()):
        if language == "python":
            (checkout / "documented.py").write_text(code)
            printed = run([sys.executable, "documented.py"], checkout, prelude)
        else:
            printed = run_shell(code, checkout, prelude) if prelude else run_lines(code, checkout)
        assert not output or timeless(printed) == timeless(output)


def test_every_output_in_the_readme_and_the_guides_follows_its_command():
    guides = [page for page in PAGES if page.parent.name == "guides"]
    for page in (PAGES[0], *guides):
        checked = [output for _, _, output in STEP.findall(page.read_text()) if output]
        assert checked and checked == blocks(page, "text"), page


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_examples_commands(example, checkout):
    docstring = ast.get_docstring(ast.parse(example.read_text())).replace("\\\n", " ")
    commands = re.findall(r"^ {4}((?:quantest|python|sh|bash) .*)", docstring, re.MULTILINE)
    assert commands
    run_lines("\n".join(commands), checkout)


@pytest.mark.slow
@pytest.mark.parametrize(
    "script",
    [
        "false\ntrue",
        "true  # exits 3",
        "(exit 1)  # exits 3\ntrue",
        "quantest plan --p 2",
        "quantest plan  # exits 2",
    ],
)
def test_a_wrong_exit_code_is_noticed(script, tmp_path):
    with pytest.raises(AssertionError):
        run_lines(script, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=short)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def table_keys(path):
    """What stands as code in the first cells of a page's tables."""
    cells = re.findall(r"^\| ([^|]*)", (ROOT / path).read_text(), re.MULTILINE)
    return {word for cell in cells for word in re.findall(r"`([^` ]+)[^`]*`", cell)}


def test_the_reference_has_every_warning_option_method_and_example():
    assert table_keys("docs/warnings.md") == set(WarningCode)
    options = {name for flag in flags.COMPARE for name in (*flag.opts, *flag.secondary_opts)}
    assert table_keys("docs/options.md") == options | {"--help", "--help-all"}
    assert table_keys("docs/methods.md") >= set(registry.NAMES)
    examples = {path.name for path in (ROOT / "examples").glob("[!_R]*")}
    assert table_keys("examples/README.md") == examples


NOTEBOOK = """
import json
from IPython.core.interactiveshell import InteractiveShell
shell = InteractiveShell.instance()
shell.kernel = None  # As in Jupyter
shell.display_formatter.active_types = shell.display_formatter.format_types
pages = []
shell.display_pub.publish = lambda data, **_: pages.append(data["text/html"])
for cell in json.load(open("examples/notebook.ipynb"))["cells"]:
    if cell["cell_type"] == "code":
        done = shell.run_cell("".join(cell["source"]))
        done.raise_error()
        pages.append(shell.display_formatter.format(done.result)[0].get("text/html", ""))
json.dump(pages, open("pages.json", "w"))
"""


@pytest.mark.slow
def test_the_notebook_shows_progress_and_tables(checkout, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(checkout / "ipython"))
    run([sys.executable, "-c", NOTEBOOK], checkout)
    pages = json.loads((checkout / "pages.json").read_text())
    assert any("a second" in page for page in pages)
    assert any("<table" in page and "Stopped after" in page and "PASS" in page for page in pages)
    assert any('class="dataframe"' in page for page in pages)
