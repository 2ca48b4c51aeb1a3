import argparse

import pytest

from tests.operator.builders import body, inference
from tie.cli._options import add_settings, settings
from tie.scheduling._settings import Settings
from tie_operator.rendering._installation import Installation
from tie_operator.rendering._pod import pod_template
from tie_operator.rendering._revision import revision
from tie_operator.rendering._router_pod import router_template
from tie_operator.resource._status import AutoscalingStatus
from tie_operator.status._conditions import ObservedState, status
from tie_operator.status._states import condition

OBJECTIVES = {"ttftSeconds": 3, "tpotSeconds": 0.05}


def test_the_sidecar_and_the_picker_get_the_objectives_and_cache_protection():
    model = inference(objectives=OBJECTIVES, scheduler={"protectCache": True}, router={})
    sidecar = pod_template(model, Installation())["spec"]["initContainers"][1]
    picker = router_template(model, model.spec.router, Installation())["spec"]["containers"][1]
    parser = argparse.ArgumentParser(allow_abbrev=False)
    add_settings(parser)
    for container in (sidecar, picker):
        given = settings(parser.parse_known_args(container["args"])[0])
        assert given == Settings(ttft_seconds=3, tpot_seconds=0.05, protect_cache=True)


def test_new_objectives_replace_the_pods():
    specs = [{}, {"objectives": OBJECTIVES}, {"objectives": {"ttftSeconds": 1}}]
    asked = {revision(inference(**spec), Installation(), None).asked_for for spec in specs}
    assert len(asked) == len(specs)


def attainable(reason, **spec):
    counts = {"wantedReplicas": 1, "grantedReplicas": 1}
    decision = AutoscalingStatus.model_validate(counts | {"reason": reason, "message": "Why."})
    found = status(body(**spec), ObservedState(autoscaling=decision), "now")
    return condition({"status": found}, "ObjectivesAttainable")


@pytest.mark.parametrize(("reason", "holds"), [("ObjectiveUnattainable", False), ("Load", True)])
def test_a_condition_says_whether_the_objectives_can_be_met(reason, holds):
    found = attainable(reason, objectives=OBJECTIVES)
    assert found["status"] == str(holds)
    assert (found["message"] == "Why.") != holds
    assert not attainable(reason)
