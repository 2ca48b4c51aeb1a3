{{- define "tie.rules.models" }}
- apiGroups: [serving.tie.dev]
  resources: [tieinferences]
  verbs: [list, watch]
- apiGroups: [serving.tie.dev]
  resources: [tieinferences/status]
  verbs: [patch]
# Some clusters ask for this before an owner reference may block deletion. No finalizer is set.
- apiGroups: [serving.tie.dev]
  resources: [tieinferences/finalizers]
  verbs: [update]
- apiGroups: [apps]
  resources: [deployments]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [""]
  resources: [services]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [policy]
  resources: [poddisruptionbudgets]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [networking.k8s.io]
  resources: [networkpolicies]
  verbs: [get, list, watch, create, patch, delete]
- apiGroups: [leaderworkerset.x-k8s.io]
  resources: [leaderworkersets]
  verbs: [get, list, create, patch, delete]
- apiGroups: [monitoring.coreos.com]
  resources: [podmonitors]
  verbs: [get, list, create, patch, delete]
- apiGroups: [inference.networking.k8s.io]
  resources: [inferencepools]
  verbs: [get, list, create, patch, delete]
- apiGroups: [networking.istio.io]
  resources: [destinationrules]
  verbs: [get, list, create, patch, delete]
- apiGroups: [networking.gke.io]
  resources: [healthcheckpolicies, gcpbackendpolicies]
  verbs: [get, list, create, patch, delete]
# The patch lists a pod's adapters, and marks the emptiest pod before a scale-down.
- apiGroups: [""]
  resources: [pods]
  verbs: [list, watch, patch]
- apiGroups: [events.k8s.io]
  resources: [events]
  verbs: [create]
{{- end }}

{{- define "tie.rules.nodes" }}
- apiGroups: [""]
  resources: [nodes]
  verbs: [list, watch]
{{- end }}

{{- define "tie.rules.election" }}
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  verbs: [create]
- apiGroups: [coordination.k8s.io]
  resources: [leases]
  resourceNames: [{{ include "tie.name" .root }}]
  verbs: [get, update]
{{- end -}}

{{- if include "tie.on" .Values.enabled }}
{{- if include "tie.on" (.Values.serviceAccount).create -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "tie.serviceAccount" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels:
    {{- include "tie.labels" . | nindent 4 }}
  {{- with (.Values.serviceAccount).annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
{{- if include "tie.on" (.Values.rbac).create }}
{{- include "tie.role" (dict "root" . "purpose" "election" "namespace" .Release.Namespace) }}
{{- range .Values.watchNamespaces }}
{{- include "tie.role" (dict "root" $ "purpose" "models" "namespace" .) }}
{{- else }}
{{- include "tie.role" (dict "root" $ "purpose" "models") }}
{{- end }}
{{- if .Values.gpuBudget.fromNodes }}
{{- include "tie.role" (dict "root" . "purpose" "nodes") }}
{{- end }}
{{- end }}
{{- end }}
