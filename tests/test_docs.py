import csv
import inspect
import re
import runpy
import shlex

import pytest
import typer

import raymotion
from raymotion.api.inputs import LoadedCorpus
from raymotion.cli import app
from raymotion.datasets.readers.benchmarks import H36M_SPEC
from raymotion.methods.model import Model
from raymotion.methods.registry import METHODS, make_recipe
from tests.support.commands import PROJECT

PAGES = [
    PROJECT / "README.md",
    PROJECT / "CONTRIBUTING.md",
    PROJECT / "CHANGELOG.md",
    *sorted((PROJECT / "docs").rglob("*.md")),
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_commands_parse_and_links_lead_somewhere(page):
    text = page.read_text()
    for line in re.findall(r"^raymotion (.*)", "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)), re.MULTILINE):
        command, words = typer.main.get_command(app), shlex.split(line, comments=True)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        command.make_context(line, words)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_reference_is_current():
    for path, text in runpy.run_path(str(PROJECT / "docs" / "reference" / "generate.py"))["pages"]().items():
        assert path.read_text() == text, "Run `make docs`."


@pytest.mark.parametrize("method", METHODS)
def test_every_recipe_field_is_described(method):
    assert [field for field, text in make_recipe(method, "quick", H36M_SPEC).meanings().items() if not text] == []


def test_every_exported_function_documents_its_arguments_result_and_an_example():
    functions = [value for name in raymotion.__all__ if inspect.isfunction(value := getattr(raymotion, name))]
    for function in [*functions, Model.sample, LoadedCorpus.to_ray_dataset]:
        arguments = set(inspect.signature(function).parameters) - {"self"}
        documented = ", ".join(re.findall(r"^ +([a-z_, ]+): ", function.__doc__, re.MULTILINE)).split(", ")
        assert set(documented) == arguments and "Returns:" in function.__doc__ and ">>>" in function.__doc__


def test_the_architecture_page_names_the_files_and_functions_on_each_path():
    steps = re.findall(r"^\| \d+ \| `(.+?)` \| (.*?) \|", (PROJECT / "docs" / "architecture.md").read_text(), re.M)
    assert {"cli/sweeps.py", "datasets/store.py", "reporting/presentation.py"} <= dict(steps).keys()
    for file, functions in steps:
        for name in re.findall(r"(\w+)`", functions):
            assert f"def {name}(" in (PROJECT / "raymotion" / file).read_text(), (file, name)


@pytest.mark.parametrize(
    ("page", "heading", "data"),
    [
        ("README.md", "Results", "humaneva"),
        ("docs/results.md", "HumanEva-I", "humaneva"),
        ("docs/results.md", "Bandai-Namco", "bandai-namco"),
    ],
)
def test_the_tables_of_results_are_the_published_scores(page, heading, data):
    with (PROJECT / "results" / "published" / data / "confirmed.csv").open(encoding="utf-8-sig") as file:
        published = list(csv.DictReader(file))
    section = (PROJECT / page).read_text().split(f"\n## {heading}\n")[1].split("\n#")[0]
    header, _, *rows = ([cell.strip() for cell in line.split("|")] for line in re.findall(r"^\|(.*)\|$", section, re.M))
    columns = {name: name.lower() for name in ("APD", "ADE", "FDE", "MMADE", "MMFDE")}
    columns |= {"Median ADE": "ade_median", "Bones off by": "limb_stretch"}
    columns |= dict.fromkeys(("Pose outliers", "Unnatural poses"), "pose_outliers")
    methods = set()
    for row in rows:
        cells = dict(zip((name.rstrip(" ↑↓") for name in header), row, strict=True))
        name, _, pick = cells["Method"].partition(" (")[0].partition(", ")
        methods.add(method := name.lower().replace(" ", "-"))
        (scores,) = (
            scores
            for scores in published
            if (scores["method"], scores["protocol"]) == (method, cells.get("Protocol", "dlow").strip("`"))
            and re.search("natural" if pick else "recommended|recorded", scores["roles"])
        )
        assert ("failed" in cells["Method"]) == (scores["failed_seeds"] not in ("", "0"))
        for column in cells.keys() & columns.keys():
            for shown, suffix in zip(cells[column].rstrip("%").split(" ± "), ("", "_std"), strict=False):
                assert shown == f"{float(scores[columns[column] + suffix]):.{len(shown.split('.')[1])}f}", (
                    name,
                    column,
                )
    assert methods == {scores["method"] for scores in published}
