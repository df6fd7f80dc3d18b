"""From a config to a likelihood and its checks: folds, alternative samples, shared parameters."""

import json

import numpy as np
import pytest
from analyses import likelihood_of, make, one_process_toy, rate

from refinable import load
from refinable.events import read_event_set
from refinable.events.folds import fold_of


def alternative(config, **options):
    generate = config["processes"]["signal"]["generate"]
    return {"generate": generate | {"options": options}}


def test_every_event_is_a_row_and_is_scored_by_the_fold_that_never_saw_it(tmp_path):
    analysis = one_process_toy(tmp_path)
    (channel,) = likelihood_of(analysis).channels
    events = read_event_set(analysis / "results/events/signal/nominal.parquet")
    np.testing.assert_allclose(channel.columns_on(events.x, events.ids), channel.columns, atol=1e-7)
    folds, members = (
        fold_of(events.ids),
        load(analysis / "results/surrogates/signal/smeft.npz").members,
    )
    predicted = channel.predictions_on(events.x, events.ids)[1]
    for fold, member in enumerate(members):
        own = folds == fold
        assert member.training_events == np.sum(~own)
        np.testing.assert_allclose(predicted[own], member.predict(events.x[own])[:, 0], atol=1e-7)


def test_simulation_statistics_can_be_switched_off(tmp_path):
    analysis = one_process_toy(tmp_path)
    pooled = likelihood_of(analysis).asimov({"c2": 0.1})
    with analysis.editing() as config:
        config["simulation_statistics"] = False
    # One simulated event for each expected one doubles the variance.
    assert likelihood_of(analysis).asimov({"c2": 0.1}) == pytest.approx(2 * pooled, rel=0.02)


@pytest.mark.parametrize("key", ["cross_section", "fiducial_cross_section"])
@pytest.mark.parametrize("relative", [1, 0.9])
def test_an_alternative_sample_keeps_its_change_of_acceptance(tmp_path, key, relative):
    analysis = one_process_toy(tmp_path)
    with analysis.editing() as config:
        config["processor_options"]["cuts"] = {"rapidity": [0, None]}
        config["processes"]["signal"][key] = config["processes"]["signal"].pop("cross_section")
        sample = alternative(config, mean_rapidity=-0.2533) | {"relative_cross_section": relative}
        config["nuisances"] = {"other": {"kind": "sample", "samples": {"signal": sample}}}
    assert rate(likelihood_of(analysis), {"other": 1}) == pytest.approx(
        relative * 0.4 / 0.5, rel=0.06
    )


def test_groups_that_share_a_parameter_are_injected_together_and_reported(tmp_path):
    analysis = one_process_toy(tmp_path)
    with analysis.editing() as config:
        config["nuisances"] = {
            name: {
                "kind": "sample",
                "parameters": ["one"],
                "samples": {"signal": alternative(config, **changed)},
            }
            for name, changed in (
                ("first", {"mean_rapidity": 0.3}),
                ("second", {"mean_energy": 1.3}),
            )
        }
        config["nuisances"]["rate"] = {
            "kind": "luminosity",
            "uncertainty": 0.2,
            "parameters": ["one"],
        }
    make(analysis, "results/report.html")
    tests = json.loads((analysis / "results/closure.json").read_text())["tests"]
    assert sum(test["kind"] == "nuisance" for test in tests) == 4
    assert all(test["passed"] for test in tests)
    cautions = json.loads((analysis / "results/verdicts.json").read_text())["cautions"]
    parts = json.loads((analysis / "results/impacts/impacts.json").read_text())["breakdown"]["c1"]
    assert len(cautions) == (parts["parts"]["first"] > parts["total"] / 2)
    assert all(text.startswith("The two-point nuisance first") for text in cautions)
