"""The kinds that the operator touches."""

from dataclasses import dataclass

from tie_operator.resource._inference import API_VERSION, KIND, LABEL, PLURAL


@dataclass(frozen=True)
class Kind:
    api_version: str
    name: str
    plural: str
    #: The server sends only objects that match, so other people's pods cost nothing.
    selector: str = ""

    def path(self, namespace: str | None, name: str = "") -> str:
        root = "apis" if "/" in self.api_version else "api"
        scope = f"namespaces/{namespace}" if namespace else ""
        return "/" + "/".join(filter(None, (root, self.api_version, scope, self.plural, name)))


INFERENCE = Kind(API_VERSION, KIND, PLURAL)
DEPLOYMENT = Kind("apps/v1", "Deployment", "deployments", LABEL)
SERVICE = Kind("v1", "Service", "services", LABEL)
DISRUPTION_BUDGET = Kind("policy/v1", "PodDisruptionBudget", "poddisruptionbudgets", LABEL)
NETWORK_POLICY = Kind("networking.k8s.io/v1", "NetworkPolicy", "networkpolicies", LABEL)
POD_MONITOR = Kind("monitoring.coreos.com/v1", "PodMonitor", "podmonitors", LABEL)
INFERENCE_POOL = Kind("inference.networking.k8s.io/v1", "InferencePool", "inferencepools", LABEL)
DESTINATION_RULE = Kind("networking.istio.io/v1", "DestinationRule", "destinationrules", LABEL)
HEALTH_POLICY = Kind("networking.gke.io/v1", "HealthCheckPolicy", "healthcheckpolicies", LABEL)
BACKEND_POLICY = Kind("networking.gke.io/v1", "GCPBackendPolicy", "gcpbackendpolicies", LABEL)
GROUPS = Kind("leaderworkerset.x-k8s.io/v1", "LeaderWorkerSet", "leaderworkersets", LABEL)
POD = Kind("v1", "Pod", "pods", LABEL)
NODE = Kind("v1", "Node", "nodes")
EVENT = Kind("events.k8s.io/v1", "Event", "events")
LEASE = Kind("coordination.k8s.io/v1", "Lease", "leases")

WATCHED = (DEPLOYMENT, SERVICE, DISRUPTION_BUDGET, NETWORK_POLICY)
#: Their CRDs may come and go, and to watch for that would take cluster-wide rights.
POLLED = (POD_MONITOR, INFERENCE_POOL, DESTINATION_RULE, HEALTH_POLICY, BACKEND_POLICY, GROUPS)
OWNED = {kind.name: kind for kind in (*WATCHED, *POLLED)}
