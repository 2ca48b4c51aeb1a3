# conda-forge's builds. kubernetes-server brings the kubelet and kube-proxy of its own version.
KUBERNETES := 1.34.3
CONDA_PACKAGES := kubernetes-server=$(KUBERNETES) kubernetes-client=$(KUBERNETES) \
	kubernetes-helm=4.2.0 etcd=3.4.16 coredns=1.8.4
PROGRAMS := .cache/programs
INFERENCE_EXTENSION := sigs.k8s.io/gateway-api-inference-extension@v1.6.2
INFERENCE_EXTENSION_SUM := h1:GfTwDiMta9z6vtsZZuYE2xlryUGw+PiCdTJzYePY23M=
POOL_CRD := .cache/crds/inferencepools.yaml
ISTIO := istio.io/api@v1.32.1
ISTIO_SUM := h1:smoH1LsLI03zNgZletPJD2WJCqYsAmxYs/a5RT/WXC4=
ISTIO_CRDS := .cache/crds/istio.yaml
LWS := sigs.k8s.io/lws@v0.10.0
LWS_SUM := h1:KqNtGMIJAGj4QpZ9P+F3NixyNyRsnWvCIxDT05xjGTA=
LWS_CONTROLLER := .cache/lws/controller

.PHONY: programs crds cluster-setup generate

$(PROGRAMS)/installed: tests/cluster/cluster.mk
	micromamba create --quiet --yes --root-prefix $(CURDIR)/.cache/mamba --prefix $(CURDIR)/$(@D) \
		--override-channels --channel conda-forge $(CONDA_PACKAGES)
	touch $@

$(POOL_CRD):
	go -C / mod download -json $(INFERENCE_EXTENSION) | grep -qF '"$(INFERENCE_EXTENSION_SUM)"'
	install -D -m 644 \
		"$$(go env GOMODCACHE)/$(INFERENCE_EXTENSION)"/config/crd/bases/*.k8s.io_inferencepools.yaml $@

$(ISTIO_CRDS):
	go -C / mod download -json $(ISTIO) | grep -qF '"$(ISTIO_SUM)"'
	install -D -m 644 "$$(go env GOMODCACHE)/$(ISTIO)/kubernetes/customresourcedefinitions.gen.yaml" $@

# Its makers publish only an image. Unoptimised, it compiles sooner. With an older Go, its tests skip.
$(LWS_CONTROLLER):
	go -C / mod download -json $(LWS) | grep -qF '"$(LWS_SUM)"'
	-cd "$$(go env GOMODCACHE)/$(LWS)" && \
		install -D -m 644 -t $(CURDIR)/$(@D) config/webhook/manifests.yaml \
			config/crd/bases/*_leaderworkersets.yaml && \
		CGO_ENABLED=0 GOGC=400 go build -buildvcs=false -gcflags='all=-N -l -dwarf=false' \
			-ldflags='-s -w' -o $(CURDIR)/$@ ./cmd

# Without micromamba or Go, the tests that need these skip.
programs: $(if $(shell command -v micromamba),$(PROGRAMS)/installed)
	@[ -e $(PROGRAMS)/installed ] || echo "Install micromamba to get helm, kubectl and the control plane."

crds: $(if $(shell command -v go),$(POOL_CRD) $(ISTIO_CRDS) $(LWS_CONTROLLER))

cluster-setup: programs crds ## fetch helm, kubectl and the control plane (needs micromamba), and CRDs and LeaderWorkerSet (needs Go 1.26)

generate: .venv/installed $(PROGRAMS)/installed ## rewrite the CRD, manifests/install.yaml and docs/reference.md
	$(BIN)/python scripts/generate_operator.py

include tests/kubelet/kubelet.mk
