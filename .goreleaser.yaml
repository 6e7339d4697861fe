version: 2
project_name: dragoman

builds:
  - main: ./cmd/dragoman
    env: [CGO_ENABLED=0]
    flags: [-trimpath]
    ldflags: ["-s -w -X main.version={{.Version}} -X main.commit={{.FullCommit}}"]
    mod_timestamp: "{{.CommitTimestamp}}"
    goos: [linux, darwin, windows]
    goarch: [amd64, arm64]

archives:
  - formats: [tar.gz]
    format_overrides:
      - {goos: windows, formats: [zip]}
    files:
      - README*
      - docs/*
      - schemas/*
      - deploy/dragoman.service
      - deploy/nginx.conf
      - deploy/grafana.json

checksum:
  name_template: checksums.txt

changelog:
  sort: asc
