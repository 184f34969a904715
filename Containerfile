# podman build --build-arg VERSION="$(packaging/version.sh)" -t consentd .
# docs/install.md says how to run it.
FROM --platform=$BUILDPLATFORM docker.io/library/golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH
ARG VERSION=devel
RUN CGO_ENABLED=0 GOARCH=$TARGETARCH go build -trimpath -buildvcs=false -ldflags "-s -w -X main.builtVersion=$VERSION" -o /image/usr/bin/consentd ./cmd/consentd \
 && install -D -m 644 /etc/ssl/certs/ca-certificates.crt /image/etc/ssl/certs/ca-certificates.crt \
 && install -d -m 1777 /image/tmp \
 && install -d /own/var/lib/consentd /own/run/consentd

FROM scratch
COPY --from=build /image /
COPY --from=build --chown=65532:65532 /own /
USER 65532:65532
ENV CONSENTD_DATA_DIR=/var/lib/consentd CONSENTD_VETO_SOCKET=/run/consentd/veto.sock
VOLUME ["/var/lib/consentd", "/run/consentd"]
EXPOSE 3071 4222 50071
ENTRYPOINT ["/usr/bin/consentd"]
CMD ["serve"]
