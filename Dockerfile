# Override these to build on a mirror, or on base images of your own.
ARG BUILD_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /src
COPY . .
RUN cargo build --release --locked

FROM ${RUNTIME_IMAGE}
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin twigwire \
    && install -d -o twigwire -g twigwire /var/lib/twigwire
# For TLS to NATS servers that have public certificates.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/target/release/twigwire /usr/local/bin/

# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
# On this address the broker starts only with a token, or with TWIGWIRE_INSECURE=true.
ENV TWIGWIRE_LISTEN=0.0.0.0:7171 \
    TWIGWIRE_DATA=/var/lib/twigwire
VOLUME /var/lib/twigwire
EXPOSE 7171
HEALTHCHECK --interval=5s --timeout=3s --start-period=60s CMD ["twigwire", "health"]
ENTRYPOINT ["twigwire"]
CMD ["serve"]
