"""Replicas of several nodes: a LeaderWorkerSet, in which each group of pods is one replica.

Only leaders carry the model's label, so its Services, its router and its autoscaler see one pod
for each replica, as they do under a Deployment.
"""

from tie_operator.rendering._kinds import Pods
from tie_operator.rendering._overlay import merge
from tie_operator.rendering._revision import ANNOTATION, Revision
from tie_operator.resource._inference import TEMPLATE_HASH, digest
from tie_operator.resource._schema import Json

#: LeaderWorkerSet puts its name on leaders and workers alike.
SET_LABEL = "leaderworkerset.sigs.k8s.io/name"


def leader_worker_set(pods: Pods, revision: Revision, replicas: int, *, surge: bool) -> Json:
    stamp = {"metadata": {"annotations": {TEMPLATE_HASH: digest(revision.record())}}}
    spec = {
        "replicas": replicas,
        # The leader is not ready until its workers have joined it.
        "startupPolicy": "LeaderCreated",
        "rolloutStrategy": {
            "type": "RollingUpdate",
            "rollingUpdateConfiguration": {
                "maxSurge": int(surge),
                "maxUnavailable": int(not surge),
            },
        },
        "leaderWorkerTemplate": {
            "size": pods.inference.spec.engine.nodes,
            # The other policies count the sidecar's restarts too. See `tie.engine._group`.
            "restartPolicy": "None",
            "leaderTemplate": merge(revision.template, stamp),
            "workerTemplate": revision.worker,
        },
    }
    record = {ANNOTATION: revision.record()}
    return pods.manifest("leaderworkerset.x-k8s.io/v1", "LeaderWorkerSet", spec, annotations=record)
