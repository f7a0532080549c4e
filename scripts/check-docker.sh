#!/bin/bash
# Holds the files in docker/ against the schemas of Compose and Kubernetes. It needs Python 3 with venv, and no Docker.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

tools=.stack/validators
python3 -m venv "$tools"
"$tools/bin/pip" install --quiet check-jsonschema kubernetes-validate
"$tools/bin/check-jsonschema" --builtin-schema vendor.compose-spec docker/compose.yaml
"$tools/bin/kubernetes-validate" --strict docker/kubernetes/*.yaml
