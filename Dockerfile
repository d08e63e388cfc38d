FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
# Without default features: no demo and no stand-ins.
RUN cargo build --release --locked --no-default-features

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 10001 --no-create-home genie \
    && install --directory --owner genie --mode 700 /data
COPY --from=build /source/target/release/genie-slack /usr/local/bin/
USER 10001
WORKDIR /data
VOLUME /data
ENV GENIE_SLACK_DATA_DIR=/data/store GENIE_SLACK_LISTEN=0.0.0.0:8080
EXPOSE 8080
ENTRYPOINT ["genie-slack"]
CMD ["serve"]
