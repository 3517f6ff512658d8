# From the top of the checkout: docker build -f docker/Dockerfile -t eit-dolfinx .
ARG BASE=debian:13-slim
FROM ${BASE}

# gcc and the headers compile forms at run time. Mesa renders without a display; gmsh links to the X libraries.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev python3-dev python3-venv \
        libegl1 libgl1 libgl1-mesa-dri libglu1-mesa libgomp1 libxcursor1 libxft2 libxinerama1 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 1000 --home-dir /tmp eit \
    && install -d -o eit /work

ENV PATH=/opt/venv/bin:$PATH \
    XDG_CACHE_HOME=/var/cache/eit \
    MPLCONFIGDIR=/tmp/matplotlib \
    HOME=/tmp \
    LANG=C.UTF-8

COPY pyproject.toml README.md LICENSE /opt/eit-dolfinx/
COPY eit_dolfinx /opt/eit-dolfinx/eit_dolfinx
RUN python3 -m venv /opt/venv && pip install --no-cache-dir /opt/eit-dolfinx
COPY demos /opt/eit-dolfinx/demos
COPY docker/entrypoint.sh /usr/local/bin/entrypoint

# Small runs compile the forms of both models. The cache is left open to whichever user the container runs as.
RUN python /opt/eit-dolfinx/demos/two_blobs.py --cells 8 -o /tmp/warm \
    && EIT_DOLFINX_CACHE_MB=0 eit-dolfinx demo tank --cells 8 -o /tmp/warm \
    && rm -rf /tmp/* \
    && chmod -R a+rwX /var/cache/eit \
    && chmod a+rx /usr/local/bin/entrypoint

USER eit
WORKDIR /work
ENTRYPOINT ["entrypoint"]
CMD ["mpirun", "-n", "8", "python", "/opt/eit-dolfinx/demos/two_blobs.py"]
