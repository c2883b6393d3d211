"""No command replaces an input or a user's file, two fits never share a folder, and no fit is lost."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import bayes_fertility as bf
from bayes_fertility.cli import main
from bayes_fertility.common.folders import held
from bayes_fertility.common.ownership import is_ours
from bayes_fertility.inference.fits import Fit
from bayes_fertility.workflows import fitting
from tests.inference.samples import mixed_table

SPEC = 'family = "duration"\n[equations]\ninterval = "x"\n[variants.simple]\nequations.interval = "1"\n'
FIT = "fit spec.toml data.csv --method ml"
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs links, fork or permissions")


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    home = tmp_path_factory.mktemp("files")
    (home / "spec.toml").write_text(SPEC)
    mixed_table(clusters=4).to_csv(home / "data.csv", index=False)
    return home, bf.fit(home / "spec.toml", home / "data.csv", method="ml", output=home / "f", progress=False)


@pytest.fixture
def run(template, tmp_path, monkeypatch, capsys):
    """Beside spec.toml, data.csv and their fit in f, which every further fit returns at once."""
    shutil.copytree(template[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(command):
        with pytest.raises(SystemExit) as stopped:
            main(command.split())
        return stopped.value.code, "".join(capsys.readouterr())

    run.fits = []
    monkeypatch.setattr(fitting, "estimate", lambda *arguments: run.fits.append(arguments) or template[1])
    return run


def refused(run, command, words):
    before, (status, text) = contents(), run(command)
    assert status == 2 and words in text, text
    assert contents() == before and not run.fits


@pytest.mark.parametrize(
    ("source", "name", "command"),
    [
        ("data.csv", "spells.csv", "fit spec.toml spells.csv -o ."),
        ("data.csv", "f/summary.csv", "fit spec.toml f/../f/summary.csv -o f"),
        ("data.csv", "f/predictions.csv", "fit spec.toml f/predictions.csv -o f"),
        ("spec.toml", "run.json", "fit run.json data.csv -o ."),
        ("data.csv", "variants.csv", "fit spec.toml variants.csv --all-variants -o ."),
        ("data.csv", "simple/spells.csv", "fit spec.toml simple/spells.csv --all-variants -o ."),
        ("data.csv", "predictions.csv", "predict f --by girl --data predictions.csv -o ."),
        ("data.csv", "f/checks.csv", "check f --data f/checks.csv"),
        ("data.csv", "counterfactuals.csv", "counterfactual f --data counterfactuals.csv -o ."),
        ("data.csv", "status.csv", "batch spec.toml status.csv data.csv -o ."),
        ("data.csv", "out/data/spells.csv", "batch spec.toml data.csv out/data/spells.csv -o out"),
    ],
)
def test_an_input_is_not_replaced_even_with_overwrite(run, source, name, command):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(source, name)
    refused(run, f"{command} --overwrite", "is an input")


@posix
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_nor_through_a_link(run, link):
    Path("out").mkdir()
    Path("data.csv").rename("out/spells.csv")
    link("out/spells.csv", "data.csv")
    os.symlink("out", "other")
    refused(run, f"{FIT} -o other --overwrite", "is an input (read as data.csv)")


def test_nor_in_python(run):
    Path("data.csv").rename("spells.csv")
    data = bf.read("spells.csv")
    fit, before = bf.fit("spec.toml", data, method="ml", progress=False), contents()
    for write in (lambda: fit.save(".", overwrite=True), lambda: data.write_csv("./spells.csv")):
        with pytest.raises(bf.InputError, match="spells.csv"):
            write()
    assert contents() == before
    fit.save("saved")
    os.utime("spells.csv", (0, 0))  # as in a later session, which has not read it
    with pytest.raises(bf.InputError, match="name of this fit's data"):
        bf.load_fit("saved").save(".", overwrite=True)
    bf.read("spells.csv")
    bf.read(mixed_table(clusters=1)).write_csv("spells.csv")  # other data, to a file that is asked for
    assert len(bf.read("spells.csv").table) == 18


@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("summary.csv", f"{FIT} -o ."),
        ("baseline.png", f"{FIT} -o ."),
        ("f/predictions.csv", "predict f"),
        ("f/report.html", "report f"),
        ("mine.csv", "simulate gyimah --mothers 20 -o mine.csv"),
    ],
)
def test_a_users_file_is_replaced_only_with_overwrite(run, name, command):
    Path(name).write_text("my,own\n1,2\n")
    refused(run, command, "--overwrite")
    assert run(f"{command} --overwrite")[0] == 0 and b"my,own" not in Path(name).read_bytes()
    assert run(command)[0] == (2 if command.startswith("fit") else 0)


def test_a_folder_of_other_files_takes_a_fit_and_keeps_them(run):
    Path("check_list.csv").write_text("mine")
    before = contents()
    assert run(f"{FIT} -o .")[0] == 0 and run(f"{FIT} -o . --overwrite")[0] == 0
    assert before.items() <= contents().items() and not list(Path().glob(".*"))
    assert is_ours(Path("baseline.png")) and is_ours(Path("report.html"))


HOLDER = """
import os, sys
from pathlib import Path
from bayes_fertility.common.folders import held, staging
with held(Path("out")), staging(Path("out")) as stage:
    (stage / "fit.nc").write_text("half")
    if not os.fork():  # a chain, which outlives the kill
        print(flush=True)
    sys.stdin.read()
    os._exit(0)
"""


@posix
def test_a_second_fit_is_refused_and_a_killed_one_leaves_nothing(run):
    environment = os.environ | {"PYTHONPATH": str(Path(bf.__file__).parents[1])}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER], env=environment, **pipes) as first:
        first.stdout.readline()
        refused(run, f"{FIT} -o out --overwrite", "in use")
        refused(run, "predict f -o out", "in use")
        first.kill()
        first.wait()
        assert run(f"{FIT} -o out")[0] == 0
    assert not list(Path("out").glob(".*"))


def test_files_of_a_run_killed_between_its_moves_are_kept(run):
    for part in ("new", "old"):
        Path(f"f/.staging-0123abcd/{part}").mkdir(parents=True)
    Path("f/fit.nc").rename("f/.staging-0123abcd/new/fit.nc")
    status, text = run(f"{FIT} -o f")
    assert status == 2 and "rescued-1" in text and bf.load_fit("f/rescued-1/new").converged


def test_a_result_that_is_open_elsewhere_costs_neither_fit(run, monkeypatch):
    replace = Path.replace

    def as_on_windows(source, target):
        if Path("f/summary.csv") in (source, target):
            raise PermissionError(errno.EACCES, "used by another process")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    before, (status, text) = contents("f"), run(f"{FIT} -o f --overwrite")
    assert status == 2 and "close it" in text and str(Path("f/rescued-1")) in text
    assert before.items() <= contents("f").items() and bf.load_fit("f/rescued-1").converged


@pytest.mark.parametrize("failures", [2, 4])
def test_a_full_disk_sends_the_fit_to_another(run, monkeypatch, failures):
    errors = [OSError(errno.ENOSPC, "No space left on device")] * failures

    def fsync(file):
        if errors:
            raise errors.pop()

    monkeypatch.setattr(os, "fsync", fsync)
    Path("home").mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, os.path.abspath("home"))
    with pytest.raises(bf.InputError, match="No space left") as stopped:
        bf.fit("spec.toml", "data.csv", method="ml", output="out", progress=False)
    assert not Path("out").exists() and stopped.value.fit.converged
    if failures == 2:
        assert str(stopped.value.folder) in str(stopped.value)
        assert bf.load_fit("home/bayes-fertility-rescued-1").converged
    else:
        assert stopped.value.folder is None and not list(Path("home").iterdir())


def test_a_protected_folder_is_tried_once(tmp_path, monkeypatch):
    attempts = []

    def denied(*arguments):
        attempts.append(arguments)
        raise PermissionError(errno.EACCES, "Access is denied")

    with monkeypatch.context() as patch, pytest.raises(bf.InputError, match="can't be written"):
        patch.setattr(os, "open", denied)
        with held(tmp_path):
            pass
    assert len(attempts) == 1


def test_ctrl_c_waits_for_the_fit_to_be_saved_and_says_so(run, monkeypatch):
    write = Fit.write_files
    monkeypatch.setattr(Fit, "write_files", lambda *a: signal.raise_signal(signal.SIGINT) or write(*a))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        status, text = run(f"{FIT} -o out")
    finally:
        signal.signal(signal.SIGINT, before)
    assert status == 130 and "The fit is saved in out" in text
    assert run("report out")[0] == 0


@posix
def test_a_home_that_cannot_be_written_is_not_needed(tmp_path):
    (tmp_path / "home").write_text("a file, so that not even root can make a folder in it")
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "PYTENSOR", "MPL"))}
    script = "import bayes_fertility, matplotlib, pytensor; matplotlib.get_cachedir(); import arviz"
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", script],
        env=kept | {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "home" not in done.stderr.replace(sys.prefix, ""), done.stderr
