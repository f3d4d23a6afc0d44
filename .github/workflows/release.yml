# Conduit's registry pins this file's path as the publisher's identity: do not rename it.
name: release

on:
  push:
    tags: ["v[0-9]+.[0-9]+.[0-9]+"]

permissions:
  contents: read

jobs:
  test:
    uses: ./.github/workflows/test.yml

  archives:
    needs: test
    runs-on: ubuntu-latest
    permissions:
      contents: write
      id-token: write # to sign without a key
    outputs:
      checksums: ${{ steps.describe.outputs.checksums }}
      artifacts: ${{ steps.describe.outputs.artifacts }}
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-go@v6
        with:
          go-version: "1.26"
          check-latest: true
          cache: false
      - uses: sigstore/cosign-installer@v3
      - run: make dist VERSION="$GITHUB_REF_NAME"
      - name: Sign
        # Conduit reads only Sigstore's newer form of bundle.
        run: |
          for file in dist/*.tar.gz dist/checksums.txt; do
            cosign sign-blob --yes --new-bundle-format --bundle "$file.sigstore.json" "$file"
          done
      - name: Describe the archives
        id: describe
        run: |
          checksums=$(base64 -w0 dist/checksums.txt)
          artifacts=$(.ci/artifacts dist "$GITHUB_SERVER_URL/$GITHUB_REPOSITORY/releases/download/$GITHUB_REF_NAME")
          printf 'checksums=%s\nartifacts=%s\n' "$checksums" "$artifacts" >> "$GITHUB_OUTPUT"
      - name: Publish
        env:
          GH_TOKEN: ${{ github.token }}
        run: gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes dist/*

  provenance:
    needs: archives
    permissions:
      actions: read
      contents: write
      id-token: write
    # Conduit accepts provenance from this builder, at this tag, and from no other.
    uses: slsa-framework/slsa-github-generator/.github/workflows/generator_generic_slsa3.yml@v2.1.0
    with:
      base64-subjects: ${{ needs.archives.outputs.checksums }}
      upload-assets: true

  registry:
    needs: [archives, provenance]
    runs-on: ubuntu-latest
    permissions:
      contents: read
      id-token: write
    env:
      HAS_TOKEN: ${{ secrets.REGISTRY_TOKEN != '' }}
    steps:
      # The action pushes a branch to the registry's own repository, which only its maintainers may do.
      - name: Say how to propose the release by hand
        if: env.HAS_TOKEN != 'true'
        env:
          ARTIFACTS: ${{ needs.archives.outputs.artifacts }}
        run: |
          {
            echo "There is no REGISTRY_TOKEN, so the registry has not heard of this release. To propose it, fork"
            echo "ConduitIO/conduit-connector-registry, and open a pull request that adds these to index/connectors/sp.json:"
            echo
            echo "    $ARTIFACTS"
          } >> "$GITHUB_STEP_SUMMARY"
      - name: Propose the release to Conduit's registry
        if: env.HAS_TOKEN == 'true'
        uses: ConduitIO/connector-publish-action@v1
        with:
          mode: publish
          connector-name: sp
          version: ${{ github.ref_name }}
          repository: ${{ github.server_url }}/${{ github.repository }}
          min-conduit-version: 0.14.0
          min-protocol-version: 0.9.0
          artifacts-json: ${{ needs.archives.outputs.artifacts }}
          provenance-bundle-url: ${{ github.server_url }}/${{ github.repository }}/releases/download/${{ github.ref_name }}/${{ needs.provenance.outputs.provenance-name }}
          first-registration-identity-ref-pattern: 'refs/tags/v[0-9]+\.[0-9]+\.[0-9]+'
          index-repo-token: ${{ secrets.REGISTRY_TOKEN }}
