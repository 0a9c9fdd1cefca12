from contextlib import suppress
from typing import Literal

import pytest
from hypothesis import given
from pydantic import BaseModel, ConfigDict

from tests.tofcore.formats.builders import damaged
from tofcore import InputError
from tofcore.files.toml import read_toml, validate

TEXT = 'label = "Körnchen"\nshots = 1200\n[[step]]\npolarity = "negative"\n'


class Step(BaseModel):
    model_config = ConfigDict(extra="forbid")
    polarity: Literal["positive", "negative"]


class Plan(BaseModel):
    model_config = ConfigDict(extra="forbid")
    label: str
    shots: int
    step: list[Step]


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "plan.toml"

    def load(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return validate(Plan, read_toml(path), path)

    return load


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")),
        "# оливин\n".encode("cp1251") + TEXT.encode(),
        TEXT.replace("\n", "\r"),
        TEXT.replace("1200", "1.2E+03"),
        TEXT.replace(' "Körnchen"', "\u00a0“Körnchen”"),
        TEXT.upper().replace("KÖRNCHEN", "Körnchen"),
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(load, content):
    assert load(content) == Plan(label="Körnchen", shots=1200, step=[Step(polarity="negative")])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("shots", "shotz"), "line 2: unknown key 'shotz': did you mean 'shots'"),
        (TEXT.replace("polarity", "polarty"), "line 4: .*'step.1.polarty': did you mean"),
        (TEXT.replace("negative", "Neutral"), "line 4: .*not 'Neutral'"),
        ("SHOTS = 1\n" + TEXT, "unknown key 'SHOTS'"),
        (TEXT.replace("1200", "1,5"), "line 2: .*decimal point"),
        (TEXT.replace('"negative"', "negative"), "line 4: .*needs quotes"),
        (TEXT.replace("Körnchen", "оливин").encode("cp1251"), "line 1: .*save it as UTF-8"),
        ("a = " + "[" * 5000, "nested too deeply"),
        (TEXT + "a." * 30_000 + "a = 1", "line 5: a key has more than the limit of 8 parts"),
        ("[" + "'a' . " * 30_000 + "a]", "line 1: a key has more than the limit of 8 parts"),
        ("", "'label' is missing"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_mistake_is_named_with_its_line(load, content, message):
    with pytest.raises(InputError, match=f"plan.toml.*{message}"):
        load(content)


def test_dots_in_texts_and_comments_are_no_parts_of_a_key(load):
    dots = "a." * 50
    assert load(f"# {dots}\n" + TEXT.replace("Körnchen", dots)).label == dots


@given(damaged(TEXT.upper().encode()))
def test_a_damaged_file_is_read_or_refused(load, content):
    with suppress(InputError):
        assert isinstance(load(content).shots, int)
