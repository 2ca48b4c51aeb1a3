{{- /* A template, because Helm never upgrades what is under crds/. */ -}}
{{- if and (include "tie.on" .Values.enabled) .Values.crd.install }}
{{- .Files.Get "files/crd.yaml" }}
{{- end }}
