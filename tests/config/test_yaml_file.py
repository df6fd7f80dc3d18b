import pytest
import yaml

from refinable import RefinableError
from refinable.config.yaml_file import read_yaml


def read(tmp_path, content):
    path = tmp_path / "config.yaml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_yaml(path)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        ("1E6", 1e6),
        ("-.5", -0.5),
        ("010", 10),
        ("1_000", 1000),
        ("'1e-3'", "1e-3"),
        ("no", "no"),
        ("True", True),
        ("12:30", "12:30"),
        ("2024-01-02", "2024-01-02"),
        ("", None),
    ],
)
def test_scalars_mean_what_a_physicist_expects(tmp_path, text, value):
    found = read(tmp_path, f"key: {text}\n")["key"]
    assert (found, type(found)) == (value, type(value))


def test_keys_stay_text(tmp_path):
    assert read(tmp_path, "1: a\n01: b\nno: c\n") == {"1": "a", "01": "b", "no": "c"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_marked_encodings_and_windows_line_ends(tmp_path, encoding):
    assert read(tmp_path, "a: µ\r\nb: 2\r\n".encode(encoding)) == {"a": "µ", "b": 2}


def test_merge_keys_yield_to_own_keys(tmp_path):
    found = read(tmp_path, "a: &base {x: 1, y: 2}\nb: {y: 3, <<: *base}\n")
    assert found["b"] == {"x": 1, "y": 3}


ALIAS_BOMB = "a0: &a0 [x]\n" + "".join(
    f"a{level}: &a{level} [{', '.join([f'*a{level - 1}'] * 10)}]\n" for level in range(1, 10)
)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a:\n  x: 1\n  x: 2\n", "line 3: the key `x` appears twice"),
        ("a:\n\tx: 1\n", "line 2: not valid YAML.*not tabs"),
        ("a: 1\nb: café\n".encode("cp1252"), "line 2: not UTF-8"),
        ("", "must hold `key: value` lines"),
        ("a: " + "[" * 5000, "nested more than 32"),
        ("a: &self [*self]\n", "aliases expand"),
        (ALIAS_BOMB, "aliases expand"),
        (b"#" * (9 * 2**20), "over 8 MB"),
    ],
    ids=["duplicate", "tab", "code page", "empty", "deep", "recursive", "aliases", "large"],
)
def test_bad_files_are_named(tmp_path, content, message):
    with pytest.raises(RefinableError, match=f"config.yaml.*{message}"):
        read(tmp_path, content)


def test_no_break_spaces_are_spaces_except_in_quotes(tmp_path):
    (tmp_path / "a.yaml").write_text("a:\xa0137\nb:\n\xa0\xa0c: 'x\xa0y'\n", encoding="utf-8")
    assert read_yaml(tmp_path / "a.yaml") == {"a": 137, "b": {"c": "x\xa0y"}}


def test_too_many_values_are_refused_before_any_is_made(tmp_path, monkeypatch):
    monkeypatch.delattr(yaml, "compose")
    with pytest.raises(RefinableError, match=r"config\.yaml has over 1,000,000 keys and values"):
        read(tmp_path, f"a: [{'0,' * 2_000_000}]")


def test_of_several_merged_mappings_the_first_wins(tmp_path):
    text = "a: {<<: [{x: 1}, {x: 2, y: 2}, {y: 3, z: 3}]}"
    assert read(tmp_path, text) == yaml.safe_load(text)


def test_a_long_run_of_digits_is_text(tmp_path):
    assert read(tmp_path, f"a: {'1' * 200_000}x") == {"a": "1" * 200_000 + "x"}
