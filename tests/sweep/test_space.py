import pytest
from optuna.distributions import FloatDistribution, IntDistribution

from raymotion import InputError
from raymotion.datasets.readers.benchmarks import H36M_SPEC, HUMANEVA_SPEC
from raymotion.methods import Recipe
from raymotion.methods.registry import make_recipe
from raymotion.search.default_spaces import default_space_path
from raymotion.search.plan import Plan
from raymotion.search.space import SearchSpace, read_space
from raymotion.storage.workspace import Workspace
from tests.support.commands import PROJECT

CLEAN = (
    "sampler: tpe\nparameters:\n    learning_rate: {low: 1e-3, high: 1.0e-2, log: true}\n    k: {low: 2, high: 010}\n"
)


def ranges(path, spec=H36M_SPEC, pinned=()):
    recipe = make_recipe("gsps", "paper", spec)
    return read_space(path, recipe).for_target(None).distributions(recipe, pinned, path.name)


def test_the_wide_gsps_space_covers_every_weight_both_alphas_and_k_at_each_datasets_scale():
    h36m, humaneva = (ranges(default_space_path("gsps", "wide"), spec) for spec in (H36M_SPEC, HUMANEVA_SPEC))
    recipe = make_recipe("gsps", "paper", HUMANEVA_SPEC).flat()
    weights = {name for name in recipe if name.startswith(("weights.", "alpha_"))} - {"weights.reconstruction"}
    assert set(humaneva) >= weights | {"k"}
    assert all(values.low < recipe[name] < values.high for name, values in humaneva.items() if recipe[name])
    assert h36m["alpha_upper"].high == 6 * humaneva["alpha_upper"].high


def plan_of(method, corpus, folder, budget="quick"):
    options = {"changes": {}, "space": None, "name": None, "seed": 0, "samples": 5}
    return Plan.make(method, corpus, Workspace.at(folder), budget=budget, **options)


@pytest.mark.parametrize(("count", "given", "expected"), [(1, None, 3), (5, None, 5), (12, None, 8), (12, 2, 2)])
def test_a_larger_space_has_more_startup_trials(count, given, expected):
    parameters = {f"field_{index}": [0, 1] for index in range(count)}
    content = {"parameters": parameters, "sampler": "gp"} | ({"startup_trials": given} if given else {})
    assert SearchSpace.parse(content, "space.yaml").model_dump()["startup_trials"] == expected


def test_no_shipped_space_has_a_start():
    spaces = [read_space(path, Recipe()) for path in PROJECT.glob("search_spaces/**/*.yaml")]
    assert spaces and all(parameter.start is None for space in spaces for parameter in space.parameters.values())


def test_a_larger_budget_searches_the_same_ranges_with_more_effort(tiny, tmp_path):
    quick, standard, paper = (plan_of("dlow", tiny, tmp_path, budget) for budget in ("quick", "standard", "paper"))
    assert quick.space.parameters == standard.space.parameters and standard.space == paper.space
    assert quick.space.trials < standard.space.trials and standard.rungs(None)[0] < quick.rungs(None)[0]
    own = quick.baseline["cvae.weights.kl"]
    assert quick.distributions["cvae.weights.kl"].choices == (0.3 * own, own, 3 * own)


def test_a_shipped_space_leaves_out_what_2d_data_does_not_allow(flat, tmp_path):
    plan = plan_of("dlow", flat, tmp_path)
    assert "weights.pose_pull" not in plan.distributions and plan.watched == ("apd", "ade")


def test_an_outside_method_gets_a_space_from_its_recipe(tiny, tmp_path):
    plan = plan_of("tests.support.toy:Toy", tiny, tmp_path)
    assert plan.distributions == {
        "learning_rate": FloatDistribution(2.5e-4, 4e-3, log=True),
        "spread": FloatDistribution(0.01 / 8, 0.08, log=True),
    }


def test_a_field_given_with_set_is_not_searched():
    assert "k" not in ranges(default_space_path("gsps"), pinned=["k"])


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        (CLEAN + "\n\n").replace("\n", "\r\n").encode(),
        CLEAN.replace("    ", "\t").encode(),
        CLEAN.upper().encode(),
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(saved, tmp_path):
    (path := tmp_path / "my späce.yaml").write_bytes(saved)
    assert ranges(path) == {"learning_rate": FloatDistribution(1e-3, 1e-2, log=True), "k": IntDistribution(2, 10)}
    assert read_space(path, Recipe()).sampler == "tpe"


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("parameters: {alpha_lower: {low: 5, high: 1}}", "alpha_lower.*low .5. is above high"),
        ("parameters: {alpha_lower: {low: 0, high: 1, log: true}}", "alpha_lower.*positive low"),
        ("parameters: {alpha_lower: {low: -1, high: 1}}", "alpha_lower.*greater than 0"),
        ("parameters: {alpha_lower: {low: .nan, high: 1}}", "alpha_lower.*finite"),
        ("parameters: {alpha_lower: {low: 0,5, high: 1}}", "alpha_lower"),
        ("parameters: {alpha_lowr: [1, 2]}", "Did you mean 'alpha_lower'"),
        ("parameters: {k: {low: 2.2, high: 2.8}}", "k.*no whole number"),
        ("parameters: {k: {low: 2, high: 4, start: 5}}", r"start \(5\) is outside"),
        ("parameters: {k: {choices: [2, 3], start: 2}}", "no range beside the choices"),
        ("parameters: {k: [2, many]}", "k.*integer"),
        ("parameters: {precision: {low: 1, high: 2}}", "precision.*choices"),
        ("parameters: {k: [2]}\nobjectives: {adee: min}", "Did you mean 'ade'"),
        ("parameters: {k: [2]}\nconstraints: {ade: {min: 2, max: 1}}", "constraints.ade"),
        ("parameters: {k: [2]}\nsamplr: tpe", "unknown field 'samplr'"),
        ("parameters: {k: [2]}\nversion: 99", "Upgrade raymotion"),
        ("sampler: grid\nparameters: {k: {low: 2, high: 4}}", "grid needs a list of choices for k"),
        ("one_at_a_time: true\nparameters: {k: [2]}", "goes with `sampler: grid`"),
        ("parameters:\n  k: [2]\n  k: [3]", "line 3.*duplicate key"),
        ("parameters:\n  k: [2]\n  K: [3]", "'k' is given twice"),
        ("parameters: {k: [2}", "line 1"),
        ("parameters: !!python/object/apply:os.getcwd []", "line 1"),
        ("", "not a search space"),
        pytest.param("[" * 5000, "exceeds", id="deep"),
        pytest.param(BOMB, "exceeds", id="aliases"),
    ],
)
def test_a_bad_space_names_the_file_and_the_cause(text, message, tmp_path):
    (path := tmp_path / "space.yaml").write_text(text)
    with pytest.raises(InputError, match=f"space.yaml.*{message}"):
        ranges(path)
