version: "2"
run:
  timeout: 10m
linters:
  default: standard
  enable: [bodyclose, depguard, errorlint, misspell, nolintlint, unconvert, unparam, usestdlibvars]
  settings:
    depguard:
      # Imports point down the table in docs/architecture.md. Tests may import anything.
      rules:
        # The lower layers list what they may import.
        base:
          files: ["!$test", "${base-path}/internal/base/**"]
          list-mode: lax
          allow:
            - github.com/dragoman/dragoman/internal/base
          deny:
            - {pkg: github.com/dragoman/dragoman, desc: imports point down}
        events:
          files: ["!$test", "${base-path}/{core/event,internal/events}/**"]
          list-mode: lax
          allow:
            - github.com/dragoman/dragoman/core/event
            - github.com/dragoman/dragoman/internal/base
            - github.com/dragoman/dragoman/internal/events
          deny:
            - {pkg: github.com/dragoman/dragoman, desc: imports point down}
        core:
          files: ["!$test", "${base-path}/core/**"]
          list-mode: lax
          allow:
            - github.com/dragoman/dragoman/core
            - github.com/dragoman/dragoman/internal/base
            - github.com/dragoman/dragoman/internal/events
          deny:
            - {pkg: github.com/dragoman/dragoman, desc: imports point down}
        store:
          files: ["!$test", "${base-path}/store/**"]
          list-mode: lax
          allow:
            - github.com/dragoman/dragoman/core
            - github.com/dragoman/dragoman/internal/base
            - github.com/dragoman/dragoman/internal/events
            - github.com/dragoman/dragoman/store
          deny:
            - {pkg: github.com/dragoman/dragoman, desc: imports point down}
        plumbing:
          files: ["!$test", "${base-path}/{internal/config,internal/transport,internal/admission,mapping}/**"]
          list-mode: lax
          allow:
            - github.com/dragoman/dragoman/core
            - github.com/dragoman/dragoman/internal/admission
            - github.com/dragoman/dragoman/internal/base
            - github.com/dragoman/dragoman/internal/config
            - github.com/dragoman/dragoman/internal/events
            - github.com/dragoman/dragoman/internal/transport
            - github.com/dragoman/dragoman/mapping
          deny:
            - {pkg: github.com/dragoman/dragoman, desc: imports point down}
        transport:
          files: ["!$test", "${base-path}/{internal/config,internal/transport}/**"]
          deny:
            - {pkg: github.com/dragoman/dragoman/internal/admission, desc: imports point down}
            - {pkg: github.com/dragoman/dragoman/mapping, desc: imports point down}
        translators:
          files: ["!$test", "${base-path}/translators/**"]
          list-mode: lax
          allow:
            - github.com/dragoman/dragoman/core/event
            - github.com/dragoman/dragoman/internal/base
            - github.com/dragoman/dragoman/mapping
            - github.com/dragoman/dragoman/translators
          deny:
            - {pkg: github.com/dragoman/dragoman, desc: imports point down}
        upstreams:
          files: ["!$test", "${base-path}/upstreams/**"]
          deny:
            - {pkg: github.com/dragoman/dragoman/downstreams, desc: imports point down}
            - {pkg: github.com/dragoman/dragoman/internal/admission, desc: imports point down}
            - {pkg: github.com/dragoman/dragoman/internal/server, desc: imports point down}
        kits:
          files: ["!$test", "${base-path}/{upstreams,downstreams,dialects}/**"]
          deny:
            - {pkg: github.com/dragoman/dragoman/store, desc: imports point down}
            - {pkg: github.com/dragoman/dragoman/internal/check, desc: imports point down}
            - {pkg: github.com/dragoman/dragoman/internal/sim, desc: imports point down}
        # The upper layers list who may import them.
        dialects:
          files: ["!$test", "!${base-path}/{cmd,examples,bench,proxy,internal/cli,dialects,internal/server,internal/sim,internal/testkit}/**"]
          deny:
            - {pkg: github.com/dragoman/dragoman/dialects, desc: imports point down}
        server:
          files: ["!$test", "!${base-path}/{cmd,examples,bench,proxy,internal/cli,internal/server,internal/sim,internal/testkit}/**"]
          list-mode: lax
          allow:
            - github.com/dragoman/dragoman/internal/server/hosting
          deny:
            - {pkg: github.com/dragoman/dragoman/internal/server, desc: imports point down}
        draft:
          files: ["!$test", "!${base-path}/{internal/cli,internal/server/console}/**"]
          deny:
            - {pkg: github.com/dragoman/dragoman/internal/draft, desc: imports point down}
        tools:
          files: ["!$test", "!${base-path}/{cmd,examples,bench,proxy,internal/cli,internal/check,internal/sim,internal/testkit}/**"]
          deny:
            - {pkg: github.com/dragoman/dragoman/internal/check, desc: imports point down}
            - {pkg: github.com/dragoman/dragoman/internal/sim, desc: imports point down}
        cli:
          files: ["!$test", "!${base-path}/{proxy,internal/cli}/**"]
          deny:
            - {pkg: github.com/dragoman/dragoman/internal/cli, desc: imports point down}
        proxy:
          files: ["!$test", "!${base-path}/{cmd,examples,proxy}/**"]
          deny:
            - {pkg: github.com/dragoman/dragoman/proxy, desc: imports point down}
        testkit:
          files: ["!$test", "!${base-path}/{bench,proxy/proxytest,internal/testkit,store}/**"]
          deny:
            - {pkg: github.com/dragoman/dragoman/internal/testkit, desc: imports point down}
        # A built-in dialect has only what one in another module has.
        public-kits-only:
          files: ["!$test", "${base-path}/{translators,upstreams,downstreams,examples}/*/**", "${base-path}/{cmd,dialects}/**"]
          deny:
            - {pkg: github.com/dragoman/dragoman/internal, desc: if a kit falls short then mend the kit}
            - {pkg: github.com/gofiber, desc: if a kit falls short then mend the kit}
  exclusions:
    generated: strict
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
