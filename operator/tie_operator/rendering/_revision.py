"""Keeps pods running through an upgrade of the operator.

A newer operator builds a different pod, if only for the sidecar's image, and applying it would
restart every model at once. So a Deployment records the template it was given, with a digest of
what the user asked for then. That template stands until the user asks for something else.
"""

import json
from contextlib import suppress
from typing import NamedTuple

from tie._errors import TieError
from tie_operator.rendering._installation import Installation
from tie_operator.rendering._pod import pod_template
from tie_operator.resource._inference import GROUP, Inference, digest
from tie_operator.resource._plain import check_plain
from tie_operator.resource._schema import Json

ANNOTATION = f"{GROUP}/pod-template"
_FORMAT = 1
_POD_SECTIONS = ("model", "engine", "scheduler", "predictor", "sidecar", "podTemplate")
#: These came later. They count only where they are set, so that earlier digests stand.
_LATER_SECTIONS = ("objectives",)
_RESTARTED_AT = "kubectl.kubernetes.io/restartedAt"


class Revision(NamedTuple):
    template: Json
    asked_for: str
    #: Whether this operator would build the same template.
    up_to_date: bool

    def record(self) -> str:
        fields = {"format": _FORMAT, "askedFor": self.asked_for, "template": self.template}
        return json.dumps(fields, sort_keys=True, separators=(",", ":"))


def revision(inference: Inference, installation: Installation, deployment: Json | None) -> Revision:
    fresh = pod_template(inference, installation)
    # The spec as written, since a newer operator may fill in other defaults.
    written = inference.body["spec"]
    sections = [written.get(name) for name in _POD_SECTIONS]
    sections += [{name: written[name]} for name in _LATER_SECTIONS if written.get(name)]
    if deployment is None:
        return Revision(fresh, digest([sections, None]), up_to_date=True)
    pod_annotations = deployment["spec"]["template"]["metadata"].get("annotations", {})
    asked_for = digest([sections, pod_annotations.get(_RESTARTED_AT)])
    template = _recorded(deployment, asked_for) or fresh
    return Revision(template, asked_for, up_to_date=template == fresh)


def _recorded(deployment: Json, asked_for: str) -> Json | None:
    """None too if it was removed, or edited into what the Deployment could not take."""
    selector = deployment["spec"].get("selector", {}).get("matchLabels", {})
    with suppress(AttributeError, KeyError, TypeError, ValueError, RecursionError, TieError):
        record = json.loads(deployment["metadata"]["annotations"][ANNOTATION])
        check_plain(template := dict(record["template"]))
        labels = template["metadata"].get("labels", {})
        fits = isinstance(template["spec"], dict) and selector.items() <= labels.items()
        if fits and (record["format"], record["askedFor"]) == (_FORMAT, asked_for):
            return template
    return None
