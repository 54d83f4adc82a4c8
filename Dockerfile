# One static binary, time zones and CA certificates. It cross-compiles, so no emulator is needed:
#   docker buildx build --platform linux/amd64,linux/arm64,linux/arm/v7 --tag bus2mqtt .

# Any Debian image with Rust, tzdata and ca-certificates.
ARG RUST_IMAGE=rust:1.95-bookworm

FROM --platform=$BUILDPLATFORM $RUST_IMAGE AS build
ARG TARGETPLATFORM
# linux/arm/v8 is a 32-bit system on a 64-bit kernel, as 32-bit Raspberry Pi OS is on a Pi 4 or 5.
RUN set -e; \
    case $TARGETPLATFORM in \
        linux/amd64*) set -- x86_64-unknown-linux-gnu x86_64-linux-gnu amd64 ;; \
        linux/arm64*) set -- aarch64-unknown-linux-gnu aarch64-linux-gnu arm64 ;; \
        linux/arm/v[78]) set -- armv7-unknown-linux-gnueabihf arm-linux-gnueabihf armhf ;; \
        *) echo "$TARGETPLATFORM is none of linux/amd64, linux/arm64, linux/arm/v7 and linux/arm/v8" >&2; exit 1 ;; \
    esac; \
    command -v "$2-gcc" || { \
        apt-get update; \
        apt-get install -y --no-install-recommends "gcc-$(echo "$2" | tr _ -)" "libc6-dev-$3-cross"; \
    }; \
    test -d "$(rustc --print target-libdir --target "$1")" || rustup target add "$1"; \
    mkdir /.cargo; \
    printf '[build]\ntarget = "%s"\n[target.%s]\nlinker = "%s-gcc"\nrustflags = ["-Ctarget-feature=+crt-static"]\n' \
        "$1" "$1" "$2" >/.cargo/config.toml

WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry,sharing=locked \
    --mount=type=cache,target=/target,id=bus2mqtt-$TARGETPLATFORM \
    cargo build --release --locked --no-default-features --target-dir /target && \
    install -D /target/*/release/bus2mqtt -t /image/usr/bin

RUN set -e; \
    install -Dm644 config/config.toml -t /image/etc/bus2mqtt; \
    install -Dm644 LICENSE-* -t /image/usr/share/doc/bus2mqtt; \
    install -d -o 65532 -g 65532 /image/var/lib/bus2mqtt; \
    install -d -m 1777 /image/tmp; \
    install -Dm644 /usr/share/doc/libc6/copyright -t /image/usr/share/doc/libc6; \
    install -Dm644 /etc/ssl/certs/ca-certificates.crt -t /image/etc/ssl/certs; \
    cp -a /usr/share/zoneinfo /image/usr/share; \
    rm -rf /image/usr/share/zoneinfo/right /image/usr/share/zoneinfo/posix

# The Home Assistant add-on; see addon/prepare. It runs as root, since the Supervisor gives it a /data
# that belongs to root, and serial ports in the host's groups.
FROM scratch AS add-on
ARG BUILD_VERSION BUILD_ARCH
LABEL io.hass.type=app io.hass.version=$BUILD_VERSION io.hass.arch=$BUILD_ARCH
COPY --from=build /image /
ENV PATH=/usr/bin STATE_DIRECTORY=/data
ENTRYPOINT ["bus2mqtt", "add-on", "--listen", "0.0.0.0:8099", "--client-file", "/etc/bus2mqtt/config.toml"]
CMD ["--supervisor", "http://supervisor", "--ingress-peer", "172.30.32.2"]

FROM scratch
COPY --from=build /image /
USER 65532:65532
ENV PATH=/usr/bin STATE_DIRECTORY=/var/lib/bus2mqtt
VOLUME /var/lib/bus2mqtt
EXPOSE 8480
# Unless it is named, Docker takes the SIGHUP of a reload for a stop, and no longer restarts us.
STOPSIGNAL SIGTERM
HEALTHCHECK --interval=30s --timeout=15s --start-period=30s CMD ["bus2mqtt", "health"]
ENTRYPOINT ["bus2mqtt"]
CMD ["run"]
