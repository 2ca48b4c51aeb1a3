"""Keeps pods running through an upgrade of the operator.

A newer operator builds a different pod, if only for the sidecar's image, and applying it would
restart every model at once. So a Deployment or LeaderWorkerSet records the template it was given,
with a digest of what the user asked for then. That template stands until the user asks for
something else.
"""

import json
from contextlib import suppress
from typing import NamedTuple

from tie._errors import TieError
from tie_operator.rendering import _adapters
from tie_operator.rendering._installation import Installation
from tie_operator.rendering._overlay import merge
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
_WITHOUT_ADAPTERS = {"metadata": {"annotations": {_adapters.ANNOTATION: None}}}


class Revision(NamedTuple):
    template: Json
    #: The workers' template, if a replica has several nodes.
    worker: Json | None
    asked_for: str
    #: Whether this operator would build the same template.
    up_to_date: bool

    def record(self) -> str:
        fields = {"format": _FORMAT, "askedFor": self.asked_for, "template": self.template}
        fields |= {"worker": self.worker} if self.worker else {}
        return json.dumps(fields, sort_keys=True, separators=(",", ":"))


def revision(inference: Inference, installation: Installation, workload: Json | None) -> Revision:
    """`workload` is the Deployment, or with several nodes the LeaderWorkerSet."""
    fresh, grouped = pod_template(inference, installation), inference.spec.engine.nodes > 1
    worker = pod_template(inference, installation, worker=True) if grouped else None
    # The spec as written, since a newer operator may fill in other defaults.
    written = dict(inference.body["spec"])
    written["model"] = merge(written["model"], {"adapters": None})
    sections = [written.get(name) for name in _POD_SECTIONS]
    sections += [{name: written[name]} for name in _LATER_SECTIONS if written.get(name)]
    live = workload["spec"].get("template", {}) if workload else {}
    restarted_at = live.get("metadata", {}).get("annotations", {}).get(_RESTARTED_AT)
    asked_for = digest([sections, restarted_at])
    if workload and (kept := _recorded(inference, workload, asked_for)):
        same = merge(kept[0], _WITHOUT_ADAPTERS) == merge(fresh, _WITHOUT_ADAPTERS)
        return Revision(*kept, asked_for, up_to_date=same and kept[1] == worker)
    return Revision(fresh, worker, asked_for, up_to_date=True)


def _recorded(
    inference: Inference, workload: Json, asked_for: str
) -> tuple[Json, Json | None] | None:
    """None too if it was removed, or edited into what the workload could not take."""
    with suppress(AttributeError, KeyError, TypeError, ValueError, RecursionError, TieError):
        record = json.loads(workload["metadata"]["annotations"][ANNOTATION])
        grouped = inference.spec.engine.nodes > 1
        selector = workload["spec"].get("selector", {}).get("matchLabels", {})
        template = _checked(record["template"], inference.selector if grouped else selector)
        worker = _checked(record["worker"], inference.worker_selector) if grouped else None
        fits = _adapters.can_serve(template, inference.spec.model)
        if fits and (record["format"], record["askedFor"]) == (_FORMAT, asked_for):
            return template, worker
    return None


def _checked(recorded: Json, selector: dict[str, str]) -> Json:
    check_plain(template := dict(recorded))
    labels = template["metadata"].get("labels", {})
    if not (isinstance(template["spec"], dict) and selector.items() <= labels.items()):
        raise ValueError
    return template
