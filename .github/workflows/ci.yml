name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    container: rust:1.95-bookworm
    steps:
      - uses: actions/checkout@v7
        with:
          # The public items are compared with those of the released commit.
          fetch-depth: 0
      - run: git config --global safe.directory "$PWD"
      - run: rustup component add clippy rustfmt
      - run: bash .ci/run

  audit:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v7
      - run: cargo install --locked cargo-audit
      - run: cargo audit

  packages:
    runs-on: ubuntu-24.04
    # Built against Debian 12's C library, so that they install there and on everything later.
    container: rust:1.95-bookworm
    steps:
      - uses: actions/checkout@v7
      - run: git config --global safe.directory "$PWD"
      - run: rustup target add aarch64-unknown-linux-gnu armv7-unknown-linux-gnueabihf
      - run: deploy/build-debs
      - run: tests/packaging/cargo --debug
      - uses: actions/upload-artifact@v7
        with:
          name: packages
          path: dist/*.deb

  image:
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@v7
      - name: Switch a relay in the demo
        working-directory: deploy
        run: |
          demo="docker compose --env-file demo.env"
          $demo up --build --detach --wait
          $demo exec -T mosquitto mosquitto_pub -u bus2mqtt -P demo -t demo/pumps/relay_1/set -m ON
          $demo exec -T mosquitto mosquitto_sub -u bus2mqtt -P demo -t demo/pumps/relay_1 -W 10 | grep -x ON
          $demo down --volumes
      - name: Build the images
        run: |
          for platform in amd64 arm64 arm/v7; do
            docker build --platform "linux/$platform" --tag bus2mqtt .
            docker save bus2mqtt | gzip >"bus2mqtt-image-${platform/\//}.tar.gz"
          done
      - name: Build the add-on's images, from its own folder as the Supervisor does
        run: |
          addon/prepare "$RUNNER_TEMP/add-on"
          version=$(sed -n 's/^version: "\(.*\)"$/\1/p' addon/config.yaml)
          for arch in amd64 aarch64; do
            docker build --platform "linux/${arch/aarch64/arm64}" --tag "bus2mqtt-add-on:$version" \
              --build-arg "BUILD_VERSION=$version" --build-arg "BUILD_ARCH=$arch" "$RUNNER_TEMP/add-on"
            docker save "bus2mqtt-add-on:$version" | gzip >"bus2mqtt-image-add-on-$arch.tar.gz"
          done
      - uses: actions/upload-artifact@v7
        with:
          name: images
          path: bus2mqtt-image-*.tar.gz

  release:
    if: github.ref_type == 'tag'
    needs: [test, audit, packages, image]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v8
        with:
          merge-multiple: true
      - run: sha256sum bus2mqtt* >SHA256SUMS
      - run: gh release create "$GITHUB_REF_NAME" --draft --generate-notes bus2mqtt* SHA256SUMS
        env:
          GH_TOKEN: ${{ github.token }}
          GH_REPO: ${{ github.repository }}
