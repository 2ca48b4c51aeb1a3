groups:
  - name: tie
    rules:
      - alert: TIESidecarFallback
        # vLLM's own /metrics has this one, so it works with the sidecar dead.
        expr: tie_engine_fallback == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} admits in arrival order. Read the log of its tie-sidecar container."
      - alert: TIEPredictorMissing
        expr: tie_predictor_ready == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} has not loaded its predictor. Check spec.predictor."
      - alert: TIEPredictionsNoBetterThanChance
        # Tau is NaN until enough answers have finished, and a new pod has learned nothing yet.
        expr: tie_prediction_weight < 0.1 and tie_ranking_tau <= 1
        for: 15m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} cannot rank its answers, and orders by prompt cost and arrival. Check predictor.onlineLearning, or train a predictor."
      - alert: TIERequestStarving
        expr: tie_oldest_wait_seconds > 300
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "A request has waited over five minutes in {{ $labels.namespace }}/{{ $labels.pod }}. Add replicas, or set scheduler.maxWaitSeconds."
      - alert: TIEObjectiveMissed
        expr: >-
          sum by (namespace, inference) (rate(tie_objective_requests_total{result!="met"}[10m]))
          / sum by (namespace, inference) (rate(tie_objective_requests_total[10m])) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Under 90% of the requests to {{ $labels.namespace }}/{{ $labels.inference }} meet their objective. Add replicas, or loosen spec.objectives."
      - alert: TIEQueueStalled
        # A pooling model works without generating, and older sidecars count no steps.
        expr: tie_queue_depth > 0 and rate(tie_generated_tokens_total[2m]) == 0 unless rate(tie_steps_total[2m]) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} has a queue and takes no steps. Read the log of its vllm container."
      - alert: TIERouterFailingOpen
        expr: envoy_cluster_membership_healthy{envoy_cluster_name="picker", inference!=""} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.pod }} sends requests on with no queue and no limits. Read the log of its picker container."
      - alert: TIERouterRefusing
        expr: sum by (namespace, inference) (rate(tie_picker_requests_total{result=~"queue_full|timed_out"}[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The router of {{ $labels.namespace }}/{{ $labels.inference }} refuses requests. Add replicas, or raise its limits."
      - alert: TIERouterHasNoReplica
        expr: sum without (tenant) (tie_picker_queue_depth) > 0 and tie_picker_pods == 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "Requests wait in {{ $labels.namespace }}/{{ $labels.pod }}, and no replica has started. Describe the TIEInference."
      - alert: TIEBudgetExhausted
        expr: max by (namespace, inference) (tie_operator_wanted_replicas - tie_operator_granted_replicas) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.namespace }}/{{ $labels.inference }} needs more replicas than the GPU budget allows."
      - alert: TIEOperatorHasNoLeader
        expr: absent(tie_operator_leader == 1)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No TIE operator leads. Models keep serving, but nothing is scaled or updated.
