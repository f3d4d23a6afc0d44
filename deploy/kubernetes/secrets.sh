#!/bin/sh
# Prints the TLS Secrets of the sender and the workers, good for a year:
#   deploy/kubernetes/secrets.sh | kubectl apply -f -
# Their authority is new each time, and its key is not kept.
set -eu
dir=$(mktemp -d)
trap 'rm -rf "$dir"' EXIT
cd "$dir"

issue() {
	name=$1
	shift
	openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 365 \
		-subj "/CN=$name" -keyout "$name.key" -out "$name.crt" "$@" 2>log || { cat log >&2; exit 1; }
}

secret() {
	issue "$1" -CA ca.crt -CAkey ca.key -addext basicConstraints=CA:FALSE \
		-addext "subjectAltName=DNS:$1" -addext "extendedKeyUsage=$2"
	cat <<EOF
---
apiVersion: v1
kind: Secret
metadata:
  name: $1-tls
type: kubernetes.io/tls
data:
  ca.crt: $(openssl base64 -A -in ca.crt)
  tls.crt: $(openssl base64 -A -in "$1.crt")
  tls.key: $(openssl base64 -A -in "$1.key")
EOF
}

issue ca
secret sp-sender clientAuth
secret sp-workers serverAuth
