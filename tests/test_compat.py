import re

import pytest

from raymotion.runtime import compat
from tests.support.commands import PROJECT

NAMES = [value for name, value in vars(compat).items() if name.startswith(("RAY_", "TORCH_", "MLFLOW_"))]


@pytest.mark.parametrize("name", NAMES)
def test_the_installed_versions_have_each_private_name(name):
    assert compat.private(name) is not None


def test_a_name_that_has_moved_says_what_to_do():
    with pytest.raises(ImportError, match=r"no ray\._private\.gone.*constraints\.txt"):
        compat.private("ray._private.gone")


def test_no_other_module_uses_a_private_name():
    private = re.compile(r"\b(?:ray|torch)(?:\.\w+)*\._[a-z]\w*|from (?:ray|torch)\b\S* import .*\b_\w+|__internal_")
    found = {file.name for file in (PROJECT / "raymotion").rglob("*.py") if private.search(file.read_text())}
    assert found == {"compat.py"}
