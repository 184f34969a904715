VERSION ?= $(shell packaging/version.sh)
LDFLAGS := -X main.builtVersion=$(VERSION)

PREFIX ?= /usr/local
ARCHS ?= amd64 arm64

GOLANGCI_LINT_VERSION := v2.12.2
GOLANGCI_LINT ?= bin/tools/golangci-lint-$(GOLANGCI_LINT_VERSION)

# BENCH chooses benchmarks by name, as in `make bench BENCH=DND`. The longest,
# Scale and Soak, run only when they are named.
BENCH ?= .

.PHONY: build run install uninstall dist test lint bench cluster faults clean

build:
	go build -ldflags '$(LDFLAGS)' -o bin/consentd ./cmd/consentd

run: build
	@echo
	@echo 'In another terminal, try:'
	@echo '  bin/consentd check Acme +93701234567'
	@echo '  bin/consentd mo 0701234567 ACME "لغو"'
	@echo '  bin/consentd check Acme +93701234567'
	@echo '  bin/consentd status'
	@echo
	@exec bin/consentd serve

# Under sudo, Go is often not on the path; then what `make` has built is installed.
install: $(if $(shell command -v go),build,bin/consentd)
	DESTDIR='$(DESTDIR)' PREFIX='$(PREFIX)' packaging/install.sh bin/consentd

# The configuration and the data stay.
uninstall:
	cd '$(DESTDIR)$(PREFIX)' && rm -rf bin/consentd lib/systemd/system/consentd.service lib/sysusers.d/consentd.conf \
		share/consentd share/doc/consentd share/bash-completion/completions/consentd \
		share/zsh/site-functions/_consentd share/fish/vendor_completions.d/consentd.fish

dist:
	packaging/dist.sh '$(VERSION)' $(ARCHS)

test:
	go test -count=1 ./...

lint: $(GOLANGCI_LINT)
	go vet ./...
	$(GOLANGCI_LINT) run ./...

# Compiling it takes minutes, so conda-forge's build comes first where micromamba can get it.
bin/tools/golangci-lint-v%:
	{ command -v micromamba && micromamba create -y -q -p $(CURDIR)/$@.new --override-channels -c conda-forge golangci-lint==$*; } || \
		GOBIN=$(CURDIR)/$@.new/bin go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$*
	cp $@.new/bin/golangci-lint $@
	rm -rf $@.new

bench:
	go test -run '^$$' -bench '$(BENCH)' $(if $(filter .,$(BENCH)),-skip 'Scale|Soak') -benchtime 1x -timeout 2h ./bench

cluster: build
	go build -o bin/cluster ./internal/clustertest/cluster
	@exec bin/cluster bin/consentd

# SEED repeats the faults of an earlier run, as in `make faults SEED=7 FAULTS=50`.
faults:
	mkdir -p bin/faults
	go test -count=1 -v -timeout 2h -artifacts -outputdir $(CURDIR)/bin/faults ./faults -faults $(or $(FAULTS),200) -seed $(or $(SEED),0)

clean:
	rm -rf bin dist
