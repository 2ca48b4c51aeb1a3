import math

import pytest

from tie._errors import TieError
from tie.scheduling._objective import Objective


def test_either_form_of_a_header_is_read_and_the_newer_wins():
    headers = {"x-slo-ttft-ms": "9", "x-llm-d-slo-ttft-ms": " 1500 ", "x-slo-tpot-ms": "2.5e1"}
    assert Objective.from_headers(headers) == (1.5, 0.025)
    assert not Objective.from_headers({"x-slo-ttft-ms": "0"}).is_set


@pytest.mark.parametrize("text", ["", "x", "-1", "nan", "inf", "1,5", "1e99", "\uff13", "1" * 99])
@pytest.mark.parametrize("name", ["x-llm-d-slo-ttft-ms", "x-slo-tpot-ms"])
def test_a_malformed_header_is_named(name, text):
    with pytest.raises(TieError, match=f"^{name} must be a number of milliseconds"):
        Objective.from_headers({name: text})


def test_a_missing_half_is_the_servers():
    assert Objective(2, math.inf).or_else(Objective(3, 0.05)) == (2, 0.05)


@pytest.mark.parametrize(
    ("waited", "decoding", "tokens", "result"),
    [
        (1, 1.0, 11, "met"),
        (1.1, 1.0, 11, "missed_ttft"),
        (1, 1.1, 11, "missed_tpot"),
        (2, 2.0, 11, "missed_both"),
        (1, 0.0, 1, "met"),
    ],
)
def test_each_half_is_judged(waited, decoding, tokens, result):
    assert Objective(1, 0.1).result(waited, decoding, tokens) == result
