{{- if include "tie.on" .Values.enabled -}}
{{- $has := .Capabilities.APIVersions }}
{{- if and .Values.monitoring.prometheus ($has.Has "monitoring.coreos.com/v1/PodMonitor") }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  {{- include "tie.monitoringMetadata" . | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "tie.selector" . | nindent 6 }}
  podMetricsEndpoints:
    # The namespace label must stay the model's, and not become the operator's.
    - {port: metrics, honorLabels: true}
{{- end }}
{{- if and .Values.monitoring.prometheus ($has.Has "monitoring.coreos.com/v1/PrometheusRule") }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "tie.monitoringMetadata" . | nindent 2 }}
spec:
  {{- .Files.Get "files/alerts.yaml" | nindent 2 }}
{{- end }}
{{- if .Values.monitoring.grafana }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "tie.metadata" . | nindent 2 }}
    grafana_dashboard: "1"
data:
  tie.json: {{ .Files.Get "files/dashboard.json" | quote }}
{{- end }}
{{- end }}
