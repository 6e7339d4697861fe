{{- if .Values.secrets.values }}
apiVersion: v1
kind: Secret
metadata:
  {{- include "dragoman.metadata" . | nindent 2 }}
stringData:
  {{- range $name, $value := .Values.secrets.values }}
  {{ quote $name }}: {{ quote $value }}
  {{- end }}
{{- end }}
