{{- if include "tie.on" .Values.enabled -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "tie.metadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels:
      {{- include "tie.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- merge (include "tie.labels" . | fromYaml) (.Values.podLabels | default dict) | toYaml | nindent 8 }}
      {{- with .Values.podAnnotations }}
      annotations:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "tie.serviceAccount" . }}
      enableServiceLinks: false
      securityContext:
        {{- $context := dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault") }}
        {{- mergeOverwrite $context (.Values.podSecurityContext | default dict) | toYaml | nindent 8 }}
      containers:
        - name: operator
          image: {{ include "tie.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          command: [tie, operator]
          args:
            - --http-host=0.0.0.0
            - --http-port=8080
            - --lease={{ include "tie.name" . }}
            - --operator-namespace={{ .Release.Namespace }}
            - --sidecar-image={{ include "tie.image" . }}
            {{- with .Values.image.torchTag }}
            - --torch-image={{ $.Values.image.repository }}:{{ . }}
            {{- end }}
            - --engine-image={{ .Values.engine.image }}
            - --cpu-engine-image={{ .Values.engine.cpuImage }}
            {{- range $resource, $image := .Values.engine.images }}
            - --engine-image-for={{ $resource }}={{ $image }}
            {{- end }}
            {{- /* An upgrade with --reuse-values has no `router`. */}}
            {{- with (.Values.router).envoyImage }}
            - --envoy-image={{ . }}
            {{- end }}
            {{- range .Values.watchNamespaces }}
            - --watch-namespace={{ . }}
            {{- end }}
            {{- range $resource, $count := .Values.gpuBudget.limits }}
            - --gpu-budget={{ $resource }}={{ int $count }}
            {{- end }}
            {{- if .Values.gpuBudget.fromNodes }}
            - --gpu-budget-from-nodes
            {{- end }}
          ports:
            - {name: metrics, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 1
            failureThreshold: 120
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 5
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            {{- $context = dict "allowPrivilegeEscalation" false "capabilities" (dict "drop" (list "ALL")) "readOnlyRootFilesystem" true }}
            {{- mergeOverwrite $context (.Values.securityContext | default dict) | toYaml | nindent 12 }}
          {{- range $field, $value := dict "env" .Values.extraEnv "volumeMounts" .Values.extraVolumeMounts }}
          {{- with $value }}
          {{- dict $field . | toYaml | nindent 10 }}
          {{- end }}
          {{- end }}
      {{- with .Values.extraVolumes }}
      volumes:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- if not .Values.topologySpreadConstraints }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "tie.selector" . | nindent 14 }}
      {{- end }}
      {{- range $field := list "imagePullSecrets" "nodeSelector" "affinity" "topologySpreadConstraints" "tolerations" "priorityClassName" }}
      {{- with get $.Values $field }}
      {{- dict $field . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
{{- if (.Values.podDisruptionBudget).enabled }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "tie.metadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      {{- include "tie.selector" . | nindent 6 }}
{{- end }}
{{- end }}
