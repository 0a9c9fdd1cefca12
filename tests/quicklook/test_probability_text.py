import pytest

import quicklook as ql
from quicklook.show.report_text import classification_text


@pytest.mark.parametrize(
    ("chance", "text"),
    [(1.0, "olivine > 99.9 %"), (0.9931, "olivine 99.3 %; then albite 0.7 %")],
)
def test_the_terminal_never_rounds_a_class_to_certainty(chance, text):
    found = ql.analyze(ql.simulate("olivine", shots=2000)).classification.but(
        label="olivine",
        probability=chance,
        probabilities={"olivine": chance, "albite": 1 - chance},
        decided=False,
    )
    assert str(next(classification_text(found))).endswith(text)
