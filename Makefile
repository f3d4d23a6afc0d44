MODULE    := github.com/conduitconnectorsp/conduit-connector-sp
BINARY    := conduit-connector-sp
# Conduit needs a semantic version. Without a tag, the one in the source stands.
VERSION   ?= $(shell git describe --tags --match 'v[0-9]*' --dirty 2>/dev/null)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64
DIST      ?= dist

STAMP := $(if $(VERSION),-X $(MODULE)/internal/version.Version=$(VERSION))
BUILD := CGO_ENABLED=0 go build -trimpath -ldflags '-s -w $(STAMP)'
# The race detector needs a C compiler, which a machine with only Go may lack.
RACE  := $(if $(filter 1,$(shell go env CGO_ENABLED)),-race)

# The commits or tags with which today's code must stay compatible, one on a line.
RELEASES += 5a1a667
RELEASES += 2ad18f3

LINT       := bin/golangci-lint-v2.15.0
APIDIFF    := bin/apidiff-v0.0.0-20261121134650-e1094eeca1b5
ACTIONLINT := bin/actionlint-v1.7.12
VULNCHECK  := bin/govulncheck-v1.10.0
TESTSUM    := bin/gotestsum-v1.13.0
PYNNG      := 0.8.1
PYTHON     := bin/pynng-$(PYNNG)/bin/python3
RELEASED   := $(RELEASES:%=bin/released/%)

COMPAT := SP_TEST_APIDIFF=$(APIDIFF) SP_TEST_RELEASES='$(RELEASED)'
GOTEST := go test

# ALL=1 adds the tests of compat, and ends with a list of the tests that were skipped.
# A test that lacks a stock peer, a tool or a right then fails.
ifdef ALL
GOTEST := $(COMPAT) SP_TEST_PYTHON=$(CURDIR)/$(PYTHON) SP_TEST_REQUIRE_ALL=1 $(TESTSUM) -- -count 1
endif

.PHONY: build test test-tools compat compat-tools demo soak bench lint lint-python vuln generate dist install clean

build:
	$(BUILD) -o $(BINARY) ./cmd/connector

test: $(if $(ALL),test-tools)
	go test -run 'DoNotAllocate' ./spcore
	$(GOTEST) $(RACE) -timeout 60m ./...

compat: compat-tools
	$(COMPAT) go test $(RACE) -count 1 -run Compat ./acceptance/compat

# All that compat, and test with ALL=1, need from the network.
compat-tools: $(APIDIFF) $(RELEASED:%=%/$(BINARY))
test-tools: compat-tools $(TESTSUM) $(PYTHON)

# pynng comes from conda-forge where there is a micromamba, and otherwise from pip.
$(PYTHON): DIR := $(CURDIR)/bin/pynng-$(PYNNG)
$(PYTHON):
	rm -rf $(DIR)
	if command -v micromamba; then micromamba create -qy -p $(DIR) -c conda-forge pynng=$(PYNNG); \
	else python3 -m venv $(DIR) && $(DIR)/bin/pip install -q pynng==$(PYNNG); fi || { rm -rf $(DIR); exit 1; }

bin/released/%/$(BINARY):
	@git cat-file -e '$*^{commit}' || { echo "The release $* is not in this clone's history: run 'git fetch --unshallow --tags'"; exit 2; }
	rm -rf $(@D) && mkdir -p $(@D)
	git archive $* | tar -x -C $(@D)
	$(MAKE) -C $(@D) build VERSION=

demo: build
	go run ./examples/demo ./$(BINARY) examples

# Needs Linux and a Conduit. The same SEED gives the same series of faults.
DURATION ?= 30m
SEED     ?= 1
soak:
	SP_TEST_SOAK=$(DURATION) SP_TEST_SEED=$(SEED) go test -v -count 1 -timeout 0 -run Soak ./acceptance/conduit

bench: build
	go run ./bench $(BENCHFLAGS)

lint: $(LINT) $(ACTIONLINT)
	$(LINT) run ./...
	$(ACTIONLINT)
	go -C deploy/schema test -count 1 .
	go vet ./...
	GOOS=darwin go vet ./...
	GOOS=windows go vet ./...

# pynng ships no types.
lint-python:
	pyflakes3 examples/enrich
	mypy --strict --ignore-missing-imports --cache-dir /dev/null examples/enrich

vuln: $(VULNCHECK)
	$(VULNCHECK) $(VULNFLAGS) ./cmd/connector ./spcore

# A tool's file is named after its version, so that a new version is installed.
$(LINT):       PACKAGE := github.com/golangci/golangci-lint/v2/cmd/golangci-lint
$(APIDIFF):    PACKAGE := golang.org/x/exp/cmd/apidiff
$(ACTIONLINT): PACKAGE := github.com/rhysd/actionlint/cmd/actionlint
$(VULNCHECK):  PACKAGE := golang.org/x/vuln/cmd/govulncheck
$(TESTSUM):    PACKAGE := gotest.tools/gotestsum
$(LINT) $(APIDIFF) $(ACTIONLINT) $(VULNCHECK) $(TESTSUM):
	GOBIN=$(CURDIR)/bin go install $(PACKAGE)@$(@:bin/$(notdir $(PACKAGE))-%=%)
	mv bin/$(notdir $(PACKAGE)) $@

generate:
	go generate ./...

# Conduit's installer takes only a tar.gz with exactly one file at its root.
dist:
	rm -f $(DIST)/$(BINARY)_*.tar.gz
	mkdir -p $(DIST)
	set -e; version=$(or $(VERSION),$$(go run ./cmd/connector version)); \
	for platform in $(PLATFORMS); do \
		os=$${platform%/*}; arch=$${platform#*/}; file=$(BINARY); \
		if [ $$os = windows ]; then file=$$file.exe; fi; \
		GOOS=$$os GOARCH=$$arch $(BUILD) -o $(DIST)/$$file ./cmd/connector; \
		COPYFILE_DISABLE=1 tar -C $(DIST) -czf $(DIST)/$(BINARY)_$${version}_$${os}_$${arch}.tar.gz $$file; \
		rm $(DIST)/$$file; \
	done
	cd $(DIST) && $$(command -v sha256sum || echo shasum -a 256) $(BINARY)_*.tar.gz > checksums.txt

install: build
	@test -n "$(CONNECTORS)" || { echo "Name Conduit's folder: make install CONNECTORS=/path/to/connectors"; exit 2; }
	mkdir -p "$(CONNECTORS)"
	install -m 0755 $(BINARY) "$(CONNECTORS)/$(BINARY)"

clean:
	rm -rf $(BINARY) bin dist
