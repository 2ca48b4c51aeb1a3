import re
import subprocess
import sys
from dataclasses import fields

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.operator.specs import BAD, GOOD, MODEL
from tests.support.needs import ROOT, program
from tie._errors import TieError
from tie.scheduling._settings import Settings
from tie_operator.resource._inference import Inference, short_name
from tie_operator.resource._spec import Objectives, Scheduler


@pytest.mark.parametrize(("field", "spec"), BAD, ids=[field for field, _ in BAD])
def test_a_bad_spec_is_refused_by_its_field(field, spec):
    with pytest.raises(TieError, match=re.escape(field)):
        Inference.parse({"spec": spec})


@pytest.mark.parametrize("spec", GOOD)
def test_a_good_spec_is_accepted(spec):
    assert Inference.parse({"spec": spec}).spec.model.name == "org/model"


def test_a_quantity_that_would_take_hours_to_work_out_is_refused():
    engine = {"gpus": 0, "resources": {"limits": {"memory": "1e999999999"}}}
    with pytest.raises(TieError, match=r"spec\.engine\.resources\.limits\.memory: the exponent"):
        Inference.parse({"spec": MODEL | {"engine": engine}})


def test_a_refusal_is_short_however_much_is_wrong():
    with pytest.raises(TieError, match="unknown field") as refusal:
        Inference.parse({"spec": MODEL | {"x" * n: 1 for n in range(1000, 2000)}})
    assert len(str(refusal.value)) < 2000


def test_every_scheduler_setting_is_a_field():
    ours = Scheduler.model_fields | Objectives.model_fields
    assert ours.keys() == {field.name for field in fields(Settings)}
    assert Settings(**Scheduler().model_dump(exclude_none=True, by_alias=False)) == Settings()


@given(st.from_regex(r"[a-z0-9]([-.a-z0-9]{0,200}[a-z0-9])?", fullmatch=True))
def test_short_names_suit_a_service_and_stay_distinct(name):
    assert re.fullmatch("[a-z]([-a-z0-9]{0,61}[a-z0-9])?", short_name(name))
    assert short_name(f"{name}.a") != short_name(f"{name}-a")
    assert short_name(f"{name}a") != short_name(f"{name}b")


def test_short_names_never_change():
    """A new rule would rename the Services of running models."""
    assert short_name("llama") == "llama"
    assert short_name("llama-3.1") == "llama-3-1-352369c9"


def test_generated_files_are_up_to_date():
    program("helm")
    check = [sys.executable, ROOT / "scripts/generate_operator.py", "--check"]
    done = subprocess.run(check, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
