# Build from the repository's root: docker build -f deploy/Dockerfile -t dragoman .
FROM --platform=$BUILDPLATFORM golang:1.26.8 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS TARGETARCH VERSION
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH \
    go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o /out/dragoman ./cmd/dragoman \
 && mkdir /out/data

FROM gcr.io/distroless/static-debian12:nonroot
COPY --from=build /out/dragoman /usr/local/bin/dragoman
COPY --from=build --chown=65532:65532 /out/data /data
USER 65532:65532
ENV DRAGOMAN_LISTEN=0.0.0.0:8080 DRAGOMAN_DATA=/data
EXPOSE 8080
ENTRYPOINT ["/usr/local/bin/dragoman"]
CMD ["serve"]
