# The SQL parser is C, so the build needs cgo and the image needs glibc.
FROM golang:1.26-bookworm AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN go build -trimpath -o /pgseal ./cmd/pgseal

FROM debian:bookworm-slim
RUN apt-get update \
 && apt-get install -y --no-install-recommends ca-certificates \
 && rm -rf /var/lib/apt/lists/* \
 && useradd --system --uid 10001 pgseal \
 && install -d -o pgseal /var/log/pgseal
COPY --from=build /pgseal /usr/local/bin/pgseal
USER 10001
VOLUME /var/log/pgseal
EXPOSE 6432
ENTRYPOINT ["pgseal"]
CMD ["serve", "-c", "/etc/pgseal/pgseal.yaml"]
