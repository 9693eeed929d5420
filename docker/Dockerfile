# From the repository's root: docker build -f docker/Dockerfile -t streamfront .

# numba compiles for the exact processor that it runs on, and no other would find the cache warm.
# So the image names a level that a whole fleet shares. x86-64-v3 is AVX2 and FMA.
FROM python:3.11-slim-bookworm AS base-amd64
ARG CPU=x86-64-v3
ENV NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES=""

FROM python:3.11-slim-bookworm AS base-arm64
ARG CPU=generic
ENV NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES=""

# hadolint ignore=DL3006
FROM base-$TARGETARCH AS build
COPY . /opt/source
RUN python -m venv --without-pip /opt/streamfront \
    && python -m pip --python /opt/streamfront/bin/python install --no-cache-dir "/opt/source[wake]"
RUN /opt/streamfront/bin/streamfront warm-up

# hadolint ignore=DL3006
FROM base-$TARGETARCH
COPY --from=build /opt/streamfront /opt/streamfront
ENV PATH=/opt/streamfront/bin:$PATH STREAMFRONT_HOST=0.0.0.0 STREAMFRONT_PORT=8000 OPENBLAS_NUM_THREADS=1
USER 10001:10001
# Uploads wait here. Nothing else is written.
VOLUME /tmp
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s CMD ["python", "-c", \
    "import http.client, os, sys; \
    server = http.client.HTTPConnection('127.0.0.1', int(os.environ['STREAMFRONT_PORT'])); \
    server.request('GET', '/readyz'); \
    sys.exit(server.getresponse().status != 200)"]
ENTRYPOINT ["streamfront"]
CMD ["serve"]
