"""What counts as a method's code, and as a change to it."""

import importlib
import subprocess
import sys

import pytest

from raymotion.errors import CodeChangedError
from raymotion.methods.registry import METHODS, code_of
from raymotion.provenance.code import Code
from raymotion.provenance.release import commit_of
from raymotion.provenance.syntax import syntax_of

PLAIN = b"def f(x, y=2):\n    return [x + y, 'a']\n"


@pytest.mark.parametrize(
    "text",
    [
        b'"""A module."""\n\n\ndef f(x, y = 2):  # Why.\n    """Adds."""\n    return [\n  (x + y),\n  "a",\n]',
        b"\xef\xbb\xbf" + PLAIN.replace(b"\n", b"\r\n").replace(b"    ", b"\t"),
    ],
)
def test_comments_docstrings_and_formatting_do_not_count(text):
    assert syntax_of(text, "").digest == syntax_of(PLAIN, "").digest


@pytest.mark.parametrize(
    ("old", "new"), [(b"2", b"2.0"), (b"+", b"-"), (b"'a'", b"'a '"), (b"2", b"None"), (b"]", b"")]
)
def test_anything_else_counts(old, new):
    assert syntax_of(PLAIN.replace(old, new), "").digest != syntax_of(PLAIN, "").digest


def test_the_hash_does_not_depend_on_the_version_of_python():
    assert syntax_of(PLAIN, "").digest == "e4869679cc9430bd"


@pytest.fixture
def lab(tmp_path, monkeypatch):
    files = {
        "lab/__init__.py": "",
        "lab/method.py": (
            "import importlib, json, typing, torch, sibling\nfrom . import layers\nfrom .parts.deep import *\n"
            "if typing.TYPE_CHECKING:\n    import lab.typed\n"
            "def later():\n    import lab.lazy, missing\n    importlib.import_module('lab.named')\n"
        ),
        "lab/layers.py": "from raymotion.nn.attention import CPU_CHUNK",
        "lab/lazy.py": "raise SystemExit",
        **dict.fromkeys(["lab/parts/deep.py", "lab/named.py", "lab/typed.py", "lab/plots.py", "sibling.py"], "A = 1"),
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    importlib.import_module("lab.method")
    yield tmp_path
    for name in [name for name in sys.modules if name.partition(".")[0] in ("lab", "sibling")]:
        del sys.modules[name]


def test_a_method_uses_what_it_imports_but_no_library(lab):
    files = Code.of("lab.method").files
    outside = {name.removeprefix("lab/") for name in files if not name.startswith("raymotion/")}
    assert outside == {"__init__.py", "method.py", "layers.py", "parts/deep.py", "lazy.py", "named.py", "sibling.py"}
    assert {"raymotion/nn/attention.py", "raymotion/training/trainer.py"} <= files.keys()


@pytest.mark.parametrize("name", METHODS)
def test_our_methods_use_no_report_and_only_their_own_layers(name):
    files = code_of(name).files
    assert ("raymotion/methods/gsps.py" in files) == (name == "gsps")
    assert not any(file.startswith(("raymotion/report", "raymotion/cli")) for file in files)


def test_an_edit_that_this_process_has_not_loaded_is_named_until_it_is_reloaded(lab):
    before = Code.of("lab.method")
    (lab / "sibling.py").write_text("A = 2")
    before.require_here()  # A worker that has the old code loaded may go on.
    with pytest.raises(CodeChangedError, match=r"sibling\.py.*Restart"):
        Code.of("lab.method")
    importlib.reload(sys.modules["sibling"])
    assert Code.of("lab.method").changes_since(before) == ["sibling.py"]
    with pytest.raises(CodeChangedError, match=r"A worker has other code.*sibling\.py"):
        before.require_here()


def test_an_upgrade_explains_changes_to_our_files_only():
    before = Code(module="m", files={"m.py": "1", "raymotion/nn/mlp.py": "1"}, release="1")
    after = Code(module="m", files={"m.py": "2", "raymotion/nn/mlp.py": "2"}, release="1")
    assert after.edits_since(before) == ["m.py", "raymotion/nn/mlp.py"]
    assert after.model_copy(update={"release": "2"}).edits_since(before) == ["m.py"]


def test_the_git_commit_is_recorded_with_whether_there_are_edits(lab):
    def git(*words):
        who = ["-c", "user.name=test", "-c", "user.email=test@example.com"]
        return subprocess.run(["git", *who, *words], cwd=lab, check=True, capture_output=True, text=True).stdout.strip()

    assert Code.of("lab.method").commit == ""
    git("init")
    git("add", "lab")
    git("commit", "-m", "first")
    assert Code.of("lab.method").commit == git("rev-parse", "HEAD") and commit_of(lab / "sibling.py") == ""
    (lab / "lab" / "plots.py").write_text("A = 2")
    assert Code.of("lab.method").commit == f"{git('rev-parse', 'HEAD')}-dirty"
