"""A likelihood that someone else has made, damaged or forged is refused as it loads."""

import io
import json
import os
import shutil
import zipfile

import numpy as np
import pytest

from refinable import Likelihood, RefinableError, load

SMEFT = "channel_0/surrogates/signal/smeft.npz"


@pytest.fixture
def folder(test_data, tmp_path):
    return shutil.copytree(test_data / "format_2/likelihood", tmp_path / "likelihood")


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewrite(path, members, compression=zipfile.ZIP_STORED):
    members = members_of(path) | members
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def change_array(path, name, change):
    with np.load(path) as arrays:
        np.save(stream := io.BytesIO(), change(arrays[name]))
    rewrite(path, {f"{name}.npy": stream.getvalue()})


def change_header(path, change):
    change(header := json.loads(members_of(path)["header.json"]))
    rewrite(path, {"header.json": json.dumps(header)})


def with_first(value, field=0):
    def change(array):
        array.flat[field] = value
        return array

    return change


ADAPTIVE, PAPER = "format_2/surrogates/adaptive.npz", "format_1/checkpointed.npz"


@pytest.mark.parametrize(
    ("file", "name", "change"),
    [
        (ADAPTIVE, "columns", with_first(10**9)),
        (ADAPTIVE, "flagged", with_first(-5)),
        (ADAPTIVE, "cuts", with_first(2)),
        (ADAPTIVE, "cuts", with_first(2, field=1)),
        (ADAPTIVE, "cuts", np.asfortranarray),
        (ADAPTIVE, "values", with_first(np.nan)),
        (PAPER, "cuts", with_first(10**9)),
        (PAPER, "cuts", with_first(256, field=2)),
        (PAPER, "cuts", lambda cuts: cuts[:, :2].copy()),
        (PAPER, "edges", lambda edges: -edges),
        ("format_1/smeft_network.npz", "units", lambda units: 0 * units),
    ],
)
def test_values_that_no_training_gives(test_data, tmp_path, file, name, change):
    change_array(path := shutil.copy(test_data / file, tmp_path), name, change)
    with pytest.raises(RefinableError, match=r"\.npz is truncated or damaged"):
        load(path)


@pytest.mark.parametrize(
    "file", [ADAPTIVE, PAPER, "format_1/oblique.npz", "format_1/smeft_network.npz"]
)
def test_every_array_of_a_surrogate_has_its_shape_and_type_checked(test_data, tmp_path, file):
    with np.load(test_data / file) as arrays:
        names = [name for name in arrays if name != "header.json"]
    for name in names:
        for change in (lambda a: np.concatenate([a, a + 9]), lambda a: a.astype(np.complex64)):
            change_array(path := shutil.copy(test_data / file, tmp_path), name, change)
            with pytest.raises(RefinableError, match="damaged"):
                load(path)


@pytest.mark.parametrize("file", ["rows", "observed", "calibration", "statistics"])
def test_every_array_of_a_channel_is_checked(folder, file):
    path = folder / f"channel_0/{file}.npz"
    original = path.read_bytes()
    with np.load(path) as arrays:
        kinds = {name: arrays[name].dtype.kind for name in arrays if name != "header.json"}
    for name, kind in kinds.items():
        for change in (with_first(10**6 if kind == "i" else np.nan), lambda a: a[..., None]):
            change_array(path, name, change)
            with pytest.raises(RefinableError, match=rf"{file}\.npz is .*`{name}`"):
                Likelihood.load(folder)
            path.write_bytes(original)


def test_surrogates_are_checked_with_their_likelihood(folder):
    shutil.copy(folder / SMEFT, kept := folder.parent / "kept.npz")
    change_array(folder / SMEFT, "fold_3.flagged", lambda _: np.array([10**9]))
    with pytest.raises(RefinableError, match=r"smeft\.npz .*`flagged` holds an index outside"):
        Likelihood.load(folder)
    shutil.copy(folder / "channel_0/surrogates/signal/energy_scale.npz", folder / SMEFT)
    with pytest.raises(RefinableError, match=r"smeft\.npz .*other terms"):
        Likelihood.load(folder)
    shutil.copy(kept, folder / SMEFT)
    change_header(folder / SMEFT, lambda header: header["folds"][2].update(settings=[]))
    with pytest.raises(RefinableError, match=r"smeft\.npz is truncated or damaged"):
        Likelihood.load(folder)


def test_fits_need_no_package_of_another_learner(folder):
    expected = Likelihood.load(folder).data({"c1": 0.3})
    change_header(folder / SMEFT, lambda header: header.update(kind="theirs"))
    likelihood = Likelihood.load(folder)
    assert likelihood.data({"c1": 0.3}) == expected
    with pytest.raises(RefinableError, match="no learner `theirs`"):
        likelihood.ratio(np.ones((1, 3)), {"c1": 0.3})


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_numbers_that_overflow_give_no_number_and_no_endless_loop(folder):
    change_array(folder / "channel_0/calibration.npz", "remixes.0.shared", with_first(-1e30, 14))
    data = Likelihood.load(folder).event_data(np.random.default_rng(0).normal(1, 2, (70, 3)))
    assert not np.isfinite(data(dict.fromkeys(data.names, 0.2)))


def signal(model):
    return model["channels"][0]["processes"][1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda model: model.update(pois="c1"), "pois"),
        (lambda model: model["pois"].append("c1"), "two parameters have one name"),
        (lambda model: model.update(channels=[]), "no channel"),
        (lambda model: model.update(injected={"c3": 1}), "`c3` is no parameter"),
        (lambda model: signal(model).update(mixing=float("nan")), "mixing"),
        (lambda model: signal(model).update(against=["other"]), "is no"),
        (lambda model: signal(model)["columns"].reverse(), "do not come first"),
        (lambda model: signal(model)["columns"][0][1][2].append("c1"), "second degree"),
        (lambda model: signal(model)["surrogates"].append("../../x"), "cannot name"),
    ],
)
def test_a_description_that_contradicts_itself(folder, change, message):
    change(model := json.loads((folder / "model.json").read_text()))
    (folder / "model.json").write_text(json.dumps(model))
    with pytest.raises(RefinableError, match=message):
        Likelihood.load(folder)


@pytest.mark.parametrize("entry", [SMEFT, "channel_0/surrogates", "channel_0", "model.json"])
def test_a_link_out_of_the_folder_is_not_followed(folder, tmp_path, entry):
    (folder / entry).symlink_to(shutil.move(folder / entry, tmp_path / "private"))
    with pytest.raises(RefinableError, match=f"{entry} is a symbolic link"):
        Likelihood.load(folder)


def test_links_to_the_folder_and_within_it_are_harmless(folder, tmp_path):
    expected = Likelihood.load(folder).data({"c1": 0.3})
    (folder / SMEFT).symlink_to(shutil.move(folder / SMEFT, folder / "blob"))
    (tmp_path / "link").symlink_to(folder)
    assert Likelihood.load(tmp_path / "link").data({"c1": 0.3}) == expected


def test_saving_over_a_link_leaves_what_it_leads_to(folder, tmp_path):
    likelihood = Likelihood.load(folder)
    likelihood.save(target := tmp_path / "target")
    (target / "channel_1").symlink_to(folder / "channel_0")
    likelihood.save(target)
    assert Likelihood.load(target).data({}) == Likelihood.load(folder).data({})


def test_a_pipe_is_not_waited_for(folder):
    (folder / SMEFT).unlink()
    os.mkfifo(folder / SMEFT)
    with pytest.raises(RefinableError, match="not a plain file"):
        Likelihood.load(folder)


def test_files_that_would_fill_the_memory(folder):
    rows = folder / "channel_0/rows.npz"
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(stream := io.BytesIO(), header)
    rewrite(rows, {"expected.npy": stream.getvalue()})
    with pytest.raises(RefinableError, match="does not have the size that it states"):
        Likelihood.load(folder)
    rewrite(rows, {"expected.npy": bytes(30_000_000)}, zipfile.ZIP_DEFLATED)
    with pytest.raises(RefinableError, match="would unpack to over"):
        Likelihood.load(folder)
    (folder / "model.json").write_text("[" * 100_000)
    with pytest.raises(RefinableError, match=r"model\.json is truncated or damaged"):
        Likelihood.load(folder)


@pytest.mark.parametrize(
    ("file", "name", "change"),
    [
        ("calibration", "mixes.0.columns", with_first(10**6)),
        ("calibration", "weighing.tilt_columns", with_first(-1)),
        ("calibration", "directions.matrices", lambda array: array[:, :, 1:]),
        ("calibration", "shapes.0.first", lambda array: array + 500),
        ("statistics", "means", lambda array: array[:, :, 1:]),
        ("statistics", "means", lambda array: np.hstack([array, array])),
        ("statistics", "skews", lambda array: array[1:]),
        ("statistics", "loose", with_first(np.nan)),
    ],
)
def test_a_response_map_or_its_noise_that_does_not_fit_is_refused(
    test_data, tmp_path, file, name, change
):
    folder = shutil.copytree(test_data / "format_4/likelihood", tmp_path / "likelihood")
    change_array(folder / f"channel_0/{file}.npz", name, change)
    with pytest.raises(RefinableError, match=f"{file}.npz"):
        Likelihood.load(folder)
