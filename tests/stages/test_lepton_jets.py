"""The Analysis Grand Challenge's model, against pyhf on histograms that NumPy fills."""

import grand_challenge as challenge
import pytest
from analyses import Analysis, likelihood_of

pytestmark = pytest.mark.filterwarnings(
    "ignore::refinable.RefinableWarning", "ignore::DeprecationWarning"
)


@pytest.mark.needs("pyhf")
def test_it_has_pyhfs_templates_and_its_fit_to_a_per_cent(tmp_path):
    challenge.prepare(tmp_path, 30_000)
    ours, model = likelihood_of(Analysis(tmp_path)), challenge.pyhf_model(tmp_path)
    assert {*ours.pois, *ours.nuisances} == set(model.config.par_order)
    mirrored = {"matrix_element", "shower", "jet_scale", "jet_resolution"}
    points = [{name: 1.0} for name in ours.nuisances]
    points += [{name: -1.0} for name in ours.nuisances if name not in mirrored]
    for point in ({"mu": 2.0}, *points):
        wanted = challenge.expected(model, point)
        assert ours.expected_rows(point)[0] == pytest.approx(wanted, rel=1e-5), point
    counts = challenge.pseudo_data(model, 1)
    best, ends = challenge.our_fit(ours, counts)
    theirs, their_ends = challenge.pyhf_fit(model, counts)
    assert [best["mu"], *ends] == pytest.approx([theirs["mu"], *their_ends], rel=0.01)
