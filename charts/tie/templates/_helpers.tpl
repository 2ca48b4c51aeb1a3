{{- define "tie.name" -}}
{{ .Values.fullnameOverride | default (print .Release.Name "-" (.Values.nameOverride | default "operator") | trunc 63 | trimSuffix "-") }}
{{- end }}

{{- define "tie.serviceAccount" -}}
{{ (.Values.serviceAccount).name | default (include "tie.name" .) }}
{{- end }}

{{/* Not empty unless the value is false. An upgrade with --reuse-values lacks newer values. */}}
{{- define "tie.on" -}}
{{ if ne (toString .) "false" }}on{{ end }}
{{- end }}

{{- define "tie.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end }}

{{- define "tie.selector" -}}
app.kubernetes.io/name: tie-operator
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "tie.labels" -}}
{{- $ours := set (include "tie.selector" . | fromYaml) "app.kubernetes.io/version" .Chart.AppVersion }}
{{- merge $ours (.Values.commonLabels | default dict) | toYaml }}
{{- end }}

{{- define "tie.metadata" -}}
name: {{ include "tie.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels:
  {{- include "tie.labels" . | nindent 2 }}
{{- end }}

{{- define "tie.monitoringMetadata" -}}
{{- $metadata := include "tie.metadata" . | fromYaml }}
{{- merge $metadata (dict "labels" .Values.monitoring.labels) | toYaml }}
{{- end }}

{{/* A role with its binding to the operator. Without a namespace, both are cluster-wide. */}}
{{- define "tie.role" -}}
{{- $kind := ternary "Role" "ClusterRole" (hasKey . "namespace") }}
{{- $name := printf "%s:%s:%s" .root.Release.Namespace (include "tie.name" .root) .purpose }}
{{- range $each := list $kind (print $kind "Binding") }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $each }}
metadata:
  name: {{ $name | quote }}
  {{- with $.namespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels:
    {{- include "tie.labels" $.root | nindent 4 }}
{{- if eq $each $kind }}
rules:
  {{- include (print "tie.rules." $.purpose) $ | trim | nindent 2 }}
{{- else }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $kind }}
  name: {{ $name | quote }}
subjects:
  - kind: ServiceAccount
    name: {{ include "tie.serviceAccount" $.root }}
    namespace: {{ $.root.Release.Namespace | quote }}
{{- end }}
{{- end }}
{{- end }}
