import numpy as np
import pytest
from tt2l_events import read_points

from refinable.errors import RefinableError
from refinable.tt2l import smeft_ratio
from refinable.tt2l.features import spin_features
from refinable.tt2l.generator.ttbar import spin_density
from refinable.tt2l.kinematics import boost_from, dot, on_shell


@pytest.fixture(scope="module")
def points(test_data):
    return read_points(test_data / "matrix_element_points.csv")


def point_named(name):
    words = name.split("_")
    values = (float(word.replace("m", "-").replace("p", ".")) for word in words[1::2])
    return dict(zip(words[::2], values, strict=True))


@pytest.mark.parametrize("channel", ["gg", "uubar", "ddbar"])
def test_every_ratio_agrees_with_madgraph(points, channel):
    table, momenta = (part[points[0]["channel"] == channel] for part in points)
    names = table.dtype.names[35:]
    assert (len(table), len(names)) == (100, 21)
    for name in names:
        ratio = smeft_ratio(channel, momenta, table["alpha_s"], point_named(name))
        assert ratio == pytest.approx(table[name], rel=1e-4, abs=1e-4), name


@pytest.mark.parametrize("channel", ["gg", "uubar"])
def test_ratio_is_the_same_in_any_frame(points, channel):
    momenta, point = points[1], {"ctGRe": 0.4, "ctGIm": -1.0, "ctj8": 2.0}
    frame = on_shell(np.array([0.3, -0.8, 1.1])[:, None, None], 1.0)
    moved = boost_from(momenta[..., [0, 3, 1, 2]].T, frame).T
    np.testing.assert_allclose(
        smeft_ratio(channel, moved, 0.1, point), smeft_ratio(channel, momenta, 0.1, point), 1e-6
    )


def test_sampled_distribution_is_madgraphs_squared_amplitude(points):
    """Production, spin correlations and decay, point by point, up to one constant."""
    table, momenta = points
    _, _, b, plus, nu, antib, minus, antinu = momenta.transpose(1, 2, 0)
    top, antitop = b + plus + nu, antib + minus + antinu

    def product(p, q):
        return p[0] * q[0] - dot(p[1:], q[1:])

    speed = np.sqrt(dot(top[1:], top[1:]))
    gluons, quarks = (spin_density(g, speed / top[0], top[3] / speed) for g in (True, False))
    a, kk, rr, nn, rk = np.where(table["channel"] == "gg", gluons, quarks)
    xi = spin_features(top, antitop, plus, minus)
    spins = kk * xi["xi_kk"] + rr * xi["xi_rr"] + nn * xi["xi_nn"]
    spins += rk * np.sign(top[3]) * xi["xi_rk_plus"]
    decays = product(top, plus) * product(b, nu) * product(antitop, minus) * product(antib, antinu)
    ratio = table["me_sm"] / (table["alpha_s"] ** 2 * (a - spins) * decays)
    np.testing.assert_allclose(ratio, np.median(ratio), rtol=1e-3)


def test_bad_input_is_named(points):
    good = {"channel": "gg", "momenta": points[1], "alpha_s": 0.1, "coefficients": {}}
    for change, message in [
        ({"channel": "qq"}, "gg, uubar, ddbar"),
        ({"momenta": points[1][:, :6]}, "shape"),
        ({"momenta": points[1] * 1000}, "on shell"),
        ({"alpha_s": [0.1, 0.1]}, "alpha_s"),
        ({"coefficients": {"ctG": 1.0}}, "ctG to"),
    ]:
        with pytest.raises(RefinableError, match=message):
            smeft_ratio(**good | change)
