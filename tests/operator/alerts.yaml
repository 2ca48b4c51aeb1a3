# For `promtool test rules`. In each pair of series, "bad" has the fault and "good" nearly has it.
rule_files: [../../charts/tie/files/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'tie_engine_fallback{pod="bad"}', values: 1x20}
      - {series: 'tie_engine_fallback{pod="good"}', values: 0x17 1 1 1}
      - {series: 'tie_predictor_ready{pod="bad"}', values: 0x20}
      - {series: 'tie_predictor_ready{pod="good"}', values: 0x5 1x14}
      - {series: 'tie_prediction_weight{pod="bad"}', values: 0x20}
      - {series: 'tie_ranking_tau{pod="bad"}', values: 0x20}
      - {series: 'tie_prediction_weight{pod="good"}', values: 0x10 1x9}
      - {series: 'tie_ranking_tau{pod="good"}', values: 0x10 0.4x9}
      - {series: 'tie_prediction_weight{pod="idle"}', values: 0x20}
      - {series: 'tie_ranking_tau{pod="idle"}', values: NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN NaN}
      - {series: 'tie_oldest_wait_seconds{pod="bad"}', values: 0+60x20}
      - {series: 'tie_oldest_wait_seconds{pod="good"}', values: 200x20}
      - {series: 'tie_objective_requests_total{result="met", inference="bad"}', values: 0+88x20}
      - {series: 'tie_objective_requests_total{result="missed_ttft", inference="bad"}', values: 0+6x20}
      - {series: 'tie_objective_requests_total{result="missed_tpot", inference="bad"}', values: 0+6x20}
      - {series: 'tie_objective_requests_total{result="met", inference="good"}', values: 0+92x20}
      - {series: 'tie_objective_requests_total{result="missed_both", inference="good"}', values: 0+8x20}
      - {series: 'tie_objective_requests_total{result="missed_both", inference="idle"}', values: 8x20}
      - {series: 'tie_queue_depth{pod="bad"}', values: 9x20}
      - {series: 'tie_generated_tokens_total{pod="bad"}', values: 500x20}
      - {series: 'tie_queue_depth{pod="good"}', values: 9x20}
      - {series: 'tie_generated_tokens_total{pod="good"}', values: 0+500x20}
      - {series: 'tie_queue_depth{pod="pooling"}', values: 9x20}
      - {series: 'tie_generated_tokens_total{pod="pooling"}', values: 0x20}
      - {series: 'tie_steps_total{pod="pooling"}', values: 0+50x20}
      - {series: 'tie_steps_total{pod="bad"}', values: 50x20}
      - {series: 'tie_queue_depth{pod="idle"}', values: 0x20}
      - {series: 'tie_generated_tokens_total{pod="idle"}', values: 500x20}
      - {series: 'envoy_cluster_membership_healthy{envoy_cluster_name="picker", inference="bad"}', values: 0x20}
      - {series: 'envoy_cluster_membership_healthy{envoy_cluster_name="pods", inference="good"}', values: 0x20}
      - {series: 'tie_picker_requests_total{result="queue_full", inference="bad"}', values: 0+9x20}
      - {series: 'tie_picker_requests_total{result="queue_full", inference="good"}', values: 9x20}
      - {series: 'tie_picker_requests_total{result="released", inference="good"}', values: 0+9x20}
      - {series: 'tie_picker_queue_depth{tenant="a", pod="bad"}', values: 3x20}
      - {series: 'tie_picker_pods{pod="bad"}', values: 0x20}
      - {series: 'tie_picker_queue_depth{tenant="a", pod="good"}', values: 3x20}
      - {series: 'tie_picker_pods{pod="good"}', values: 0x10 1x9}
      - {series: 'tie_operator_wanted_replicas{inference="bad"}', values: 4x20}
      - {series: 'tie_operator_granted_replicas{inference="bad"}', values: 2x20}
      - {series: 'tie_operator_wanted_replicas{inference="good"}', values: 4x20}
      - {series: 'tie_operator_granted_replicas{inference="good"}', values: 2x9 4x10}
      - {series: tie_operator_leader, values: 1x10 0x9}
    promql_expr_test:
      - eval_time: 4m
        expr: ALERTS{alertstate="firing", severity="warning"}
        exp_samples: []
      - eval_time: 20m
        expr: count by (alertname, pod, inference) (ALERTS{alertstate="firing"})
        exp_samples:
          - {labels: '{alertname="TIESidecarFallback", pod="bad"}', value: 1}
          - {labels: '{alertname="TIEPredictorMissing", pod="bad"}', value: 1}
          - {labels: '{alertname="TIEPredictionsNoBetterThanChance", pod="bad"}', value: 1}
          - {labels: '{alertname="TIERequestStarving", pod="bad"}', value: 1}
          - {labels: '{alertname="TIEObjectiveMissed", inference="bad"}', value: 1}
          - {labels: '{alertname="TIEQueueStalled", pod="bad"}', value: 1}
          - {labels: '{alertname="TIERouterFailingOpen", inference="bad"}', value: 1}
          - {labels: '{alertname="TIERouterRefusing", inference="bad"}', value: 1}
          - {labels: '{alertname="TIERouterHasNoReplica", pod="bad"}', value: 1}
          - {labels: '{alertname="TIEBudgetExhausted", inference="bad"}', value: 1}
          - {labels: '{alertname="TIEOperatorHasNoLeader"}', value: 1}
