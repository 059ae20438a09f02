import pytest

from skyrecal.errors import InputError
from skyrecal.io.validation import Strict, validate
from skyrecal.io.yaml_files import read_yaml

BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 40))


class Inner(Strict):
    width: float


class Outer(Strict):
    flag: bool = True
    parts: list[Inner | int] = []


def test_scalars_mean_what_people_expect(tmp_path):
    text = "a: [1e-3, 4.08e8, 010, 18:30, -26:42:00, no, false]\nb: &b {x: 1, y: 2}\nc: {<<: *b, y: 3}\n"
    (tmp_path / "a.yaml").write_text(text, encoding="utf-16")
    read = read_yaml(tmp_path / "a.yaml")
    assert read["a"] == [0.001, 408e6, 10, "18:30", "-26:42:00", "no", False]
    assert read["c"] == {"x": 1, "y": 3}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3\n", "line 3.*'a' is given twice"),
        ("a: !!python/object/apply:os.getcwd []", "constructor"),
        ("a:\n\tb: 1\n", "not tabs"),
        ("a: &a [*a]", "expands"),
        (BOMB, "expands"),
        ("[" * 2000, "too deeply"),
    ],
    ids=["repeat", "code", "tab", "cycle", "bomb", "deep"],
)
def test_bad_yaml_is_refused(tmp_path, text, message):
    (tmp_path / "a.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_yaml(tmp_path / "a.yaml")


def test_strings_pass_for_numbers_and_booleans():
    built = validate(Outer, {"flag": "false", "parts": [{"width": "1e-3"}]}, "file")
    assert (built.flag, built.parts[0].width) == (False, 0.001)


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ({"widht": 1}, "parts[0]: unknown key 'widht'; did you mean 'width'?"),
        ({}, "parts[0].width: is required"),
        ({"width": "wide"}, "parts[0].width: should be a valid number (got 'wide')"),
        ({"width": "nan"}, "parts[0].width: should be a finite number (got 'nan')"),
        ({"width": True}, "parts[0]: width should be a number, not true"),
    ],
)
def test_messages_name_the_key(part, message):
    with pytest.raises(InputError) as raised:
        validate(Outer, {"parts": [part]}, "file")
    assert str(raised.value) == f"file: {message}"


def test_a_typeset_minus_is_a_minus(tmp_path):
    (path := tmp_path / "a.yaml").write_text("{latitude_deg: \u221226.7, file: a\u22121.csv}", encoding="utf-8")
    assert read_yaml(path) == {"latitude_deg": -26.7, "file": "a\u22121.csv"}
