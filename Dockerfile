# Any Debian-like image with Python 3.11 or later will do.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
RUN python3 -m venv /opt/spgp
WORKDIR /source

# Dependencies get a layer of their own, which a change to the code leaves cached.
COPY pyproject.toml constraints.txt ./
RUN python3 -c "import tomllib; p = tomllib.load(open('pyproject.toml', 'rb'))['project']; print(*p['dependencies'], *p['optional-dependencies']['dask'], sep='\n')" > requirements.txt \
    && /opt/spgp/bin/pip install --constraint constraints.txt --requirement requirements.txt

COPY . .
RUN /opt/spgp/bin/pip install --no-deps .

FROM ${BASE_IMAGE}
RUN useradd --uid 10001 --user-group --home-dir /data --no-create-home spgp \
    && install --directory --owner spgp --group spgp /data
COPY --from=build /opt/spgp /opt/spgp
ENV PATH=/opt/spgp/bin:$PATH SPGP_HOST=0.0.0.0 SPGP_DATA_DIR=/data
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import http.client, os, sys; api = http.client.HTTPConnection('127.0.0.1', int(port) if (port := os.environ.get('SPGP_PORT', '')).isdigit() else 8000); api.request('GET', '/health/ready'); sys.exit(api.getresponse().status != 200)"]
ENTRYPOINT ["spgp"]
CMD ["serve"]
