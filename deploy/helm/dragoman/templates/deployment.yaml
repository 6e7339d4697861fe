{{- $clustered := include "dragoman.clustered" . }}
{{- $embedded := include "dragoman.embedded" . }}
{{- $name := include "dragoman.name" . | quote }}
{{- if and (gt (int .Values.replicas) 1) (not $clustered) }}{{ fail "more than one replica needs config.cluster.url" }}{{ end }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "dragoman.metadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  strategy:
    {{- if $clustered }}
    type: RollingUpdate
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
    {{- else }}
    type: Recreate # without NATS, one process at a time may open the store
    {{- end }}
  selector:
    matchLabels:
      {{- include "dragoman.selector" . | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "dragoman.selector" . | nindent 8 }}
      annotations:
        checksum/config: {{ print (toYaml .Values.config) (toYaml .Values.files) (toYaml .Values.secrets) | sha256sum | quote }}
        {{- with .Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      # The last 10 s are for handing over the runs that have not finished.
      terminationGracePeriodSeconds: {{ add .Values.drain.delaySeconds .Values.drain.seconds 10 }}
      # A Service named dragoman would otherwise set DRAGOMAN_* variables.
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      imagePullSecrets: {{- toYaml .Values.image.pullSecrets | nindent 8 }}
      nodeSelector: {{- toYaml .Values.nodeSelector | nindent 8 }}
      tolerations: {{- toYaml .Values.tolerations | nindent 8 }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              {{- include "dragoman.selector" . | nindent 14 }}
      containers:
        - name: dragoman
          image: "{{ .Values.image.repository }}:{{ or .Values.image.tag .Chart.AppVersion }}"
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [serve, --config, /etc/dragoman/dragoman.yaml]
          env:
            - {name: DRAGOMAN_LISTEN, value: "0.0.0.0:8080"}
            - {name: DRAGOMAN_DATA, value: /data}
            - {name: DRAGOMAN_TIMEOUTS_DRAIN, value: "{{ .Values.drain.seconds }}s"}
          {{- if or .Values.secrets.values .Values.secrets.existing }}
          envFrom:
            {{- if .Values.secrets.values }}
            - secretRef: {name: {{ $name }}}
            {{- end }}
            {{- with .Values.secrets.existing }}
            - secretRef: {name: {{ quote . }}}
            {{- end }}
          {{- end }}
          ports:
            - {name: http, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: http, scheme: {{ include "dragoman.scheme" . }}}
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: http, scheme: {{ include "dragoman.scheme" . }}}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http, scheme: {{ include "dragoman.scheme" . }}}
            periodSeconds: 2
            failureThreshold: 2
          {{- if .Values.drain.delaySeconds }}
          lifecycle:
            preStop:
              sleep: {seconds: {{ .Values.drain.delaySeconds }}}
          {{- end }}
          resources: {{- toYaml .Values.resources | nindent 12 }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/dragoman, readOnly: true}
            {{- if $embedded }}
            - {name: data, mountPath: /data}
            {{- end }}
            {{- if .Values.secrets.files }}
            - {name: secrets, mountPath: /etc/dragoman-secrets, readOnly: true}
            {{- end }}
      volumes:
        - name: config
          configMap: {name: {{ $name }}}
        {{- if $embedded }}
        - name: data
          persistentVolumeClaim: {claimName: {{ $name }}}
        {{- end }}
        {{- with .Values.secrets.files }}
        - name: secrets
          secret: {secretName: {{ quote . }}}
        {{- end }}
