"""The spec of a TIEInference."""

import re
from typing import Annotated, Literal

from pydantic import Field

from tie.scheduling._settings import Cost, Policy, Settings
from tie_operator.resource._engine import Engine
from tie_operator.resource._model import Model
from tie_operator.resource._references import Claim, PodTemplate, Resources, SecretKey
from tie_operator.resource._router import Router
from tie_operator.resource._schema import (
    CheckedLabels,
    Embedded,
    HubId,
    Image,
    Labels,
    Rule,
    Section,
    or_default,
    text,
)

_AGAINST_ADAPTERS = "^--(worker.e|no.enable.lora)"
_MAX_REPLICAS = 1000


class Scheduler(Section):
    policy: Policy = Settings.policy
    """How waiting requests are scored. `tie`: expected cost plus β times the tail cost. `sept`:
    expected cost alone. `latency`: minimises mean per-token latency. `fcfs`: arrival order."""
    nu: float | None = Field(default=None, ge=1, le=1000)
    """Degrees of freedom of the length distribution. Unset means the predictor's."""
    alpha: float = Field(default=Settings.alpha, gt=0, lt=1)
    """A request's tail cost is the mean of its possible costs above this quantile."""
    beta_slope: float = Field(default=Settings.beta_slope, ge=0)
    """β, the weight of the tail cost, is this times the ratio of waiting requests to those that
    can run at once, clamped to `betaMin` and `betaMax`."""
    beta_min: float = Field(default=Settings.beta_min, ge=0, le=10)
    """The lowest β, which applies in a short queue."""
    beta_max: float = Field(default=Settings.beta_max, ge=0, le=10)
    """The highest β, which applies in a long queue."""
    ageing_factor: float = Field(default=Settings.ageing_factor, gt=0, le=1)
    """A score shrinks by this factor for every `ageingSeconds` waited. 1 turns ageing off."""
    ageing_seconds: float = Field(default=Settings.ageing_seconds, gt=0)
    """See `ageingFactor`."""
    max_wait_seconds: float | None = Field(default=None, gt=0)
    """A request that has waited this long is admitted next. Unset means no maximum wait."""
    cost: Cost | None = None
    """What a score counts. `measured`: the engine time that a request takes, prompt included.
    `output`: its output tokens alone. Unset means the sidecar's default, `measured`."""
    protect_cache: bool = Settings.protect_cache
    """Admit no more conversations than the KV cache can keep. `maxWaitSeconds` bounds the hold."""

    rules = (
        Rule(
            "must not exceed betaMax",
            f"{or_default('betaMin', Settings.beta_min)} <= "
            f"{or_default('betaMax', Settings.beta_max)}",
            lambda scheduler: scheduler.beta_min <= scheduler.beta_max,
            field="betaMin",
        ),
    )


class Objectives(Section):
    ttft_seconds: float | None = Field(default=None, gt=0)
    """The time to a request's first token."""
    tpot_seconds: float | None = Field(default=None, gt=0)
    """The mean time for each later token."""

    rules = (
        Rule(
            "must be set unless tpotSeconds is",
            "has(self.ttftSeconds) || has(self.tpotSeconds)",
            lambda objectives: bool(objectives.ttft_seconds or objectives.tpot_seconds),
            field="ttftSeconds",
        ),
    )


class Predictor(Section):
    name: HubId | None = None
    """A predictor made by `tie train`, as a Hugging Face id."""
    token_secret: SecretKey | None = None
    """A Hugging Face token, for a private predictor."""
    claim: Claim | None = None
    """A predictor made by `tie train`, on a volume that is mounted read-only."""
    online_learning: bool = True
    """Whether each pod adapts its predictions to the answers that it finishes."""
    state_claim: Claim | None = None
    """Keep what the pods learn on a volume, so that it outlasts scaling to zero."""
    batch_size: int | None = Field(default=None, ge=1, le=1024)
    """The most prompts predicted at once. Unset leaves it to the sidecar."""
    batch_wait_ms: float | None = Field(default=None, ge=0, le=1000)
    """How long a prompt may wait for its batch to fill. Unset leaves it to the sidecar."""

    rules = (
        Rule(
            "cannot go with name",
            "!(has(self.name) && has(self.claim))",
            lambda predictor: not (predictor.name and predictor.claim),
            field="claim",
        ),
    )


class Sidecar(Section):
    image: Image | None = None
    """The image of the sidecar and of the plug-in. Unset means the operator's own."""
    resources: Resources = Resources(requests={"cpu": "1", "memory": "1Gi"})
    """CPU and memory for the sidecar. Unset requests one core and 1Gi, with no limits."""


class Autoscaling(Section):
    min_replicas: int = Field(default=1, ge=0, le=_MAX_REPLICAS)
    """The fewest replicas. 0 needs `router`. The GPU budget meets all minimums before anything
    else."""
    max_replicas: int = Field(ge=1, le=_MAX_REPLICAS)
    """The most replicas."""
    target_queue_seconds: float = Field(default=5, gt=0, le=3600)
    """How many seconds of work may wait in a replica before its backlog adds replicas."""
    scale_down_seconds: int = Field(default=120, ge=0, le=86400)
    """The stabilisation window: how long a replica must go unneeded before it is removed.
    Replicas for a burst that ended before they had loaded are kept ten times as long."""
    weight: int = Field(default=1, ge=1, le=1000)
    """When GPUs run short, models share them in proportion to weight times load."""

    rules = (
        Rule(
            "must not exceed maxReplicas",
            "!has(self.minReplicas) || self.minReplicas <= self.maxReplicas",
            lambda scaling: scaling.min_replicas <= scaling.max_replicas,
            field="minReplicas",
        ),
    )


class Service(Section):
    type: Literal["ClusterIP", "NodePort", "LoadBalancer"] = "ClusterIP"
    """The Service's type."""
    port: int = Field(default=8000, ge=1, le=65535)
    """The port of the OpenAI API."""
    labels: CheckedLabels = Field(default={})
    """More labels for the Service."""
    annotations: Labels = Field(default={})
    """Annotations for the Service."""


class NetworkPolicy(Section):
    clients: list[Embedded] = Field(default=[], max_length=64)
    """Who may reach vLLM, as NetworkPolicy peers. Unset means the pods of the same namespace."""
    scrapers: list[Embedded] = Field(default=[], max_length=64)
    """Who may also reach vLLM's port and the sidecar's, such as Prometheus."""


class PodMonitor(Section):
    labels: Labels = Field(default={})
    """Labels by which your Prometheus selects PodMonitors."""
    interval: Annotated[str, text("[1-9][0-9]*[smh]", 8)] = "15s"
    """Time between scrapes."""


class Spec(Section):
    model: Model
    """The model to serve."""
    replicas: int = Field(default=1, ge=0, le=_MAX_REPLICAS)
    """How many replicas serve it. Ignored while `autoscaling` is set."""
    engine: Engine = Engine()
    """How vLLM runs."""
    scheduler: Scheduler = Scheduler()
    """How waiting requests are ordered."""
    objectives: Objectives | None = None
    """The latency that as many requests as possible should meet."""
    predictor: Predictor = Predictor()
    """What predicts answer lengths. Unset means the predictor that ships with TIE."""
    sidecar: Sidecar = Sidecar()
    """The container that runs the predictor and the queue."""
    autoscaling: Autoscaling | None = None
    """Set this to have the operator scale the replicas with the load."""
    router: Router | None = None
    """Set this, even to `{}`, for one queue in front of all replicas."""
    update_strategy: Literal["Auto", "Surge", "Replace"] = "Auto"
    """How pods are replaced. `Surge` stops an old pod only once a new one is ready. `Replace`
    stops the old one first. `Auto` surges, unless the cluster has no room for the new pod."""
    service: Service = Service()
    """The Service in front of the pods."""
    network_policy: NetworkPolicy | None = None
    """Set this, even to `{}`, to limit who can reach the pods."""
    pod_monitor: PodMonitor | None = None
    """Set this, even to `{}`, for a PodMonitor, wherever the cluster has that kind."""
    pod_template: PodTemplate = PodTemplate()
    """Merged over the pod that the operator builds. Containers, volumes, mounts, ports and
    variables merge item by item, and tolerations are added; other lists are replaced. The
    containers are `vllm`, and `tie-plugin` and `tie-sidecar` among the `initContainers`."""

    rules = (
        Rule(
            "can be 0 only with router, which holds requests while a replica starts",
            "has(self.router) || !has(self.autoscaling) || !has(self.autoscaling.minReplicas) "
            "|| self.autoscaling.minReplicas > 0",
            lambda spec: bool(spec.router or not spec.autoscaling or spec.autoscaling.min_replicas),
            field="autoscaling.minReplicas",
        ),
        Rule(
            "must be set for adapters that are downloaded, if a replica has several nodes",
            "!has(self.engine) || !has(self.engine.nodes) || self.engine.nodes == 1 || "
            "has(self.model.cacheClaim) || !has(self.model.adapters) || "
            "self.model.adapters.all(a, !has(a.source) || a.source.startsWith('/'))",
            lambda spec: (
                spec.engine.nodes == 1
                or bool(spec.model.cache_claim)
                or not any(adapter.is_downloaded for adapter in spec.model.adapters or ())
            ),
            field="model.cacheClaim",
        ),
        Rule(
            "cannot go with --worker-extension-cls or --no-enable-lora in engine.extraArgs",
            "!has(self.model.adapters) || !has(self.engine) || !has(self.engine.extraArgs) || "
            f"self.engine.extraArgs.all(word, !word.matches('{_AGAINST_ADAPTERS}'))",
            lambda spec: (
                spec.model.adapters is None
                or not any(re.match(_AGAINST_ADAPTERS, word) for word in spec.engine.extra_args)
            ),
            field="model.adapters",
        ),
    )
