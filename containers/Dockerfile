# Build from the root of a clone: see docs/containers.md.
ARG BASE=debian:13-slim
FROM ${BASE}

COPY . /opt/cryofem
RUN /opt/cryofem/containers/install.sh \
    && useradd --create-home --uid 1000 ice \
    && install -d -m 1777 /work /cache

# HOME is writable for any --user. Within one machine, MPI needs no network device.
ENV PATH=/opt/cryofem/.venv/bin:$PATH XDG_CACHE_HOME=/cache HOME=/tmp UCX_TLS=self,sm
USER ice
VOLUME /cache
WORKDIR /work
CMD ["cryofem", "--help"]
