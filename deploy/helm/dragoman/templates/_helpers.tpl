{{- define "dragoman.name" -}}
{{- if contains "dragoman" .Release.Name }}{{ .Release.Name }}{{ else }}{{ .Release.Name }}-dragoman{{ end -}}
{{- end }}

{{- define "dragoman.selector" -}}
app.kubernetes.io/name: dragoman
app.kubernetes.io/instance: {{ quote .Release.Name }}
{{- end }}

{{- define "dragoman.metadata" -}}
name: {{ include "dragoman.name" . | quote }}
labels:
  {{- include "dragoman.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ quote .Chart.AppVersion }}
  app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{/* Not empty if replicas can talk through NATS. */}}
{{- define "dragoman.clustered" -}}
{{- with .Values.config.cluster }}{{ if .url }}yes{{ end }}{{ end -}}
{{- end }}

{{/* Not empty if history is in SQLite, on a volume. */}}
{{- define "dragoman.embedded" -}}
{{- $database := "" }}{{ with .Values.config.storage }}{{ $database = .url }}{{ end }}
{{- if not (or $database (include "dragoman.clustered" .)) }}yes{{ end -}}
{{- end }}

{{- define "dragoman.scheme" -}}
{{- if .Values.config.tls }}HTTPS{{ else }}HTTP{{ end -}}
{{- end }}
