# A tag builds and publishes a release. A run by hand only builds. See docs/releasing.md.
name: Release

on:
  push:
    tags: ["v[0-9]*"]
  workflow_dispatch:

permissions:
  contents: read

defaults:
  run:
    # Naming it turns on pipefail.
    shell: bash

jobs:
  versions:
    runs-on: ubuntu-24.04
    outputs:
      smalti: ${{ steps.read.outputs.smalti }}
      rust: ${{ steps.read.outputs.rust }}
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - id: read
        name: Check that the versions agree
        run: |
          smalti=$(sed -n 's/^version = "\(.*\)"$/\1/p' Cargo.toml)
          rust=$(sed -n 's/^rust-version = "\(.*\)"$/\1/p' Cargo.toml)
          module=$(jq --raw-output .version web/package.json)
          if [[ $module != "$smalti" || ($GITHUB_REF_TYPE == tag && $GITHUB_REF_NAME != "v$smalti") ]]; then
            echo "::error::$GITHUB_REF_NAME has $smalti in Cargo.toml and $module in web/package.json"
            exit 1
          fi
          printf 'smalti=%s\nrust=%s\n' "$smalti" "$rust" >>"$GITHUB_OUTPUT"

  binaries:
    needs: versions
    strategy:
      matrix:
        # Each is built on its own platform, so that it can be run there.
        include:
          - { runner: ubuntu-24.04, target: x86_64-unknown-linux-gnu }
          - { runner: ubuntu-24.04-arm, target: aarch64-unknown-linux-gnu }
          - { runner: macos-15-intel, target: x86_64-apple-darwin }
          - { runner: macos-15, target: aarch64-apple-darwin }
    runs-on: ${{ matrix.runner }}
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: PyO3/maturin-action@v1
        with:
          target: ${{ matrix.target }}
          rust-toolchain: ${{ needs.versions.outputs.rust }}
          manylinux: "2_28"
          args: --profile dist --out wheels
      - run: scripts/check-wheel wheels/*.whl
      - name: Put the wheel's binary in an archive
        env:
          NAME: smalti-${{ needs.versions.outputs.smalti }}-${{ matrix.target }}
        run: |
          mkdir "$NAME" files
          unzip -j wheels/*.whl '*.data/scripts/smalti' -d "$NAME"
          chmod 755 "$NAME/smalti"
          "$NAME/smalti" --version
          cp README.md LICENSE-APACHE LICENSE-MIT "$NAME"
          tar -czf "files/$NAME.tar.gz" "$NAME"
          cp wheels/*.whl files
      - uses: actions/upload-artifact@v6
        with:
          name: part-${{ matrix.target }}
          path: files
          if-no-files-found: error

  image:
    needs: versions
    strategy:
      matrix:
        include:
          - { runner: ubuntu-24.04, arch: amd64 }
          - { runner: ubuntu-24.04-arm, arch: arm64 }
    runs-on: ${{ matrix.runner }}
    env:
      VERSION: ${{ needs.versions.outputs.smalti }}
      ARCH: ${{ matrix.arch }}
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - name: Build the image
        run: |
          docker build --file deploy/Dockerfile --build-arg PROFILE=dist --provenance=false --tag "smalti:$VERSION" .
          docker run --rm "smalti:$VERSION" --version
          mkdir files
          docker save "smalti:$VERSION" | gzip >"files/smalti-$VERSION-image-$ARCH.tar.gz"
      - uses: actions/upload-artifact@v6
        with:
          name: part-image-${{ matrix.arch }}
          path: files
          if-no-files-found: error

  module:
    needs: versions
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-node@v6
        with:
          node-version: 24
      - run: npm install --ignore-scripts && npm pack
        working-directory: web
      - uses: actions/upload-artifact@v6
        with:
          name: part-module
          path: web/*.tgz
          if-no-files-found: error

  checksums:
    needs: [binaries, image, module]
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/download-artifact@v7
        with:
          pattern: part-*
          merge-multiple: true
      - run: sha256sum smalti-* >SHA256SUMS
      - uses: actions/upload-artifact@v6
        with:
          name: release
          path: .

  publish-release:
    if: github.event_name == 'push'
    needs: checksums
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v7
        with:
          name: release
      - run: gh release create "$GITHUB_REF_NAME" --verify-tag --generate-notes smalti-* SHA256SUMS
        env:
          GH_REPO: ${{ github.repository }}
          GH_TOKEN: ${{ github.token }}

  publish-wheels:
    if: vars.PUBLISH_TO_PYPI == 'true'
    needs: publish-release
    runs-on: ubuntu-24.04
    environment: release
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v7
        with:
          name: release
      - run: mkdir dist && mv ./*.whl dist
      - uses: pypa/gh-action-pypi-publish@release/v1

  publish-module:
    if: vars.PUBLISH_TO_NPM == 'true'
    needs: publish-release
    runs-on: ubuntu-24.04
    environment: release
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v7
        with:
          name: part-module
      - uses: actions/setup-node@v6
        with:
          node-version: 24
      - run: npm publish ./*.tgz

  publish-image:
    if: vars.IMAGE != ''
    needs: [versions, publish-release]
    runs-on: ubuntu-24.04
    environment: release
    steps:
      - uses: actions/download-artifact@v7
        with:
          name: release
      - name: Push both architectures under one tag
        env:
          IMAGE: ${{ vars.IMAGE }}
          VERSION: ${{ needs.versions.outputs.smalti }}
          REGISTRY_USER: ${{ secrets.REGISTRY_USER }}
          REGISTRY_PASSWORD: ${{ secrets.REGISTRY_PASSWORD }}
        run: |
          docker login "${IMAGE%%/*}" --username "$REGISTRY_USER" --password-stdin <<<"$REGISTRY_PASSWORD"
          for arch in amd64 arm64; do
            docker load --input "smalti-$VERSION-image-$arch.tar.gz"
            docker tag "smalti:$VERSION" "$IMAGE:$VERSION-$arch"
            docker push "$IMAGE:$VERSION-$arch"
          done
          docker buildx imagetools create --tag "$IMAGE:$VERSION" "$IMAGE:$VERSION"-{amd64,arm64}
