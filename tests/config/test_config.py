import contextlib
import copy

import pytest
from analyses import Analysis

from refinable import RefinableError
from refinable.config import load_config


@pytest.fixture
def toy(tmp_path):
    return Analysis(tmp_path / "my analysis", "toy")


def edit(analysis, key, value):
    with analysis.editing() as config:
        *parents, last = key.split(".")
        for parent in parents:
            config = config.setdefault(parent, {})
        if value is None:
            del config[last]
        else:
            config[last] = copy.deepcopy(value)


FROM_FILES = {"files": ["data/*.parquet"], "cross_section": 1}
FAMILY = {"kind": "weight_family", "weights": "pdf_{n}", "first": 1, "last": 3}


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("luminosty", 3, "unknown key `luminosty`. Did you mean `luminosity`"),
        ("luminosity", None, "add the key `luminosity`.*1/fb"),
        ("luminosity", "137 fb", "luminosity: '137 fb' should be a number"),
        ("luminosity", -1, "luminosity: -1.0 must be above 0"),
        ("luminosity", "1e999", "not a finite number"),
        ("pois", [f"c{n}" for n in range(61)], "pois: .* at most 60"),
        ("processor", "no_such_module:P", "processor: there is no module `no_such_module`"),
        ("processor", "mine.py:P", "processor: no file matches `mine.py`"),
        ("processor", "mine.py", "Write `package.module:Name`"),
        ("processes.signal.cross_section", None, "processes.signal: add the key `cross_section`"),
        ("processes.signal.smeft", False, "no process depends on the POI `c1`"),
        ("processes.background.smeft", True, "ratios.signal: several processes"),
        ("processes.other", FROM_FILES, r"processes.other.files: no file matches `data/\*"),
        ("processes.a/b", FROM_FILES, "'a/b' is not allowed here. A name starts with a letter"),
        ("nuisances.{x}", {"kind": "luminosity", "uncertainty": 1}, "not allowed here"),
        ("nuisances.smeft", {"kind": "luminosity", "uncertainty": 1}, "`smeft` is taken"),
        ("nuisances.scale.kind", "weight", "Did you mean `weights`"),
        ("nuisances.scale.degre", 2, "nuisances.scale: unknown key `degre`.*`degree`"),
        (
            "nuisances.scale.degree",
            3,
            r"scale: .* do not determine the terms scale, scale\*scale\*",
        ),
        ("nuisances.scale.processes", ["signl"], "no process `signl`. Did you mean `signal`"),
        ("nuisances.scale.parameters", ["c1"], "`c1` is already a POI"),
        ("nuisances.scale.points", {"up": [1, 2]}, "Give one parameter per value"),
        ("nuisances.scale.points", {"up": 1, "same": 0}, "is the nominal"),
        ("nuisances.scale.learner", {"n_tres": 3}, "scale.learner: unknown key.*`n_trees`"),
        ("nuisances.scale.correlated_with", {"lumy": 0.1}, "Did you mean `lumi`"),
        ("nuisances.energy_scale.uncertainty", 0.1, "give one of `uncertainty`"),
        ("nuisances.pdf", FAMILY | {"last": 10**9}, "must span 1 to 2000"),
        ("learner.max_depth", 0, "learner.max_depth: 0 must be at least 1"),
        ("ratios", {"form": "sequential", "order": ["signal"]}, "list every process once"),
        ("data.inject", {"c3": 1}, "data.inject: no parameter `c3`"),
        ("data.blind", False, "needs `observed`"),
    ],
)
def test_a_fault_names_the_file_the_key_and_the_fix(toy, key, value, message):
    edit(toy, key, value)
    with pytest.raises(RefinableError, match=f"^config/config.yaml: .*{message}"):
        toy.config()


def test_a_file_listed_twice_is_refused_even_through_a_link(toy):
    (toy / "data").mkdir()
    (toy / "data/a b.parquet").touch()
    edit(toy, "processes.other", FROM_FILES)
    assert list(toy.config().samples["other"].files.values()) == ["data/a b.parquet"]
    (toy / "data/link.parquet").symlink_to("a b.parquet")
    with pytest.raises(RefinableError, match="listed twice"):
        toy.config()


def test_a_copy_of_a_file_is_refused(toy):
    (toy / "data").mkdir()
    for name in ("a", "copy"):
        (toy / f"data/{name}.parquet").write_text("x\n1\n")
    edit(toy, "processes.other", FROM_FILES)
    with pytest.raises(RefinableError, match=r"other\.files: data/a.* and data/copy.* the same"):
        toy.config()


def test_a_shared_parameter_is_one_nuisance_with_one_prior(toy):
    edit(toy, "nuisances.background_norm.parameters", ["scale"])
    assert toy.config().parameters == ["c1", "c2", "scale", "energy_scale", "lumi"]
    edit(toy, "nuisances.background_norm.prior", "floating")
    with pytest.raises(RefinableError, match="same prior"):
        toy.config()


def test_a_family_expands_to_one_group_per_member(toy):
    edit(toy, "nuisances.pdf", FAMILY | {"weights_down": "pdf_{n}_down"})
    group = toy.config().groups["pdf_2"]
    assert group.parameters == ["pdf_2"]
    assert (group.source["weights"], group.points) == (["pdf_2_down", "pdf_2"], [[-1], [1]])


def test_a_group_overrides_the_shared_learner_settings(toy):
    edit(toy, "learner", {"n_trees": "1e2", "max_depth": 3})
    edit(toy, "nuisances.scale.learner", {"max_depth": 2})
    learners = {name: group.model.get("learner") for name, group in toy.config().groups.items()}
    summary = {
        name: (learner["n_trees"], learner["max_depth"], learner["min_leaf"])
        for name, learner in learners.items()
        if learner
    }
    assert summary == {"scale": (100, 2, 50), "energy_scale": (100, 3, 500)}


def test_a_partial_file_refines_the_default_and_a_complete_one_replaces_it(toy):
    with contextlib.chdir(toy.folder):
        (toy / "more.yaml").write_text("luminosity: 20\nnuisances: {scale: null}\n")
        refined = load_config(["more.yaml"])
        assert refined.values["luminosity"] == 20
        assert set(refined.groups) == {"energy_scale", "lumi", "background_norm"}
        text = (toy / "config/config.yaml").read_text()
        (toy / "other.yaml").write_text(text[: text.index("nuisances:")])
        assert load_config(["other.yaml"]).groups == {}


def test_blinded_data_is_not_even_looked_for(toy):
    edit(toy, "data.observed", {"files": ["not_there.parquet"]})
    assert set(toy.config().samples) == {"signal", "background"}


@pytest.mark.parametrize("example", ["toy", "tt2l"])
def test_any_nuisance_of_an_example_can_be_deleted(tmp_path, example):
    analysis = Analysis(tmp_path, example)
    original = (analysis / "config/config.yaml").read_text()
    names = {group.entry for group in analysis.config().groups.values()}
    for name in names:
        edit(analysis, f"nuisances.{name}", None)
        assert {group.entry for group in analysis.config().groups.values()} == names - {name}
        (analysis / "config/config.yaml").write_text(original)
