{{- if not .Values.config.upstreams }}{{ fail "config.upstreams needs at least one agent; see example-values.yaml" }}{{ end }}
{{- if not .Values.config.auth }}{{ fail "config.auth needs tokens, jwt or allow_anonymous; see example-values.yaml" }}{{ end }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "dragoman.metadata" . | nindent 2 }}
data:
  dragoman.yaml: {{ toYaml .Values.config | quote }}
  {{- range $name, $text := .Values.files }}
  {{ quote $name }}: {{ quote $text }}
  {{- end }}
