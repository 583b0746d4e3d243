# Any image with Python 3.11+, its venv module and glibc.
ARG BASE_IMAGE=docker.io/library/python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
RUN python3 -m venv /opt/ptwola
ENV PATH=/opt/ptwola/bin:$PATH
WORKDIR /source
COPY requirements/service.txt requirements/
RUN pip install --quiet --only-binary :all: --requirement requirements/service.txt
COPY pyproject.toml README.md ./
COPY clients/browser clients/browser
COPY service service
RUN pip install --quiet --no-deps . && pip check && pip uninstall --quiet --yes pip setuptools
COPY deploy/image/entrypoint /opt/ptwola/bin/
RUN entrypoint --compile-kernels

FROM ${BASE_IMAGE}
COPY --from=build /opt/ptwola /opt/ptwola
ENV PATH=/opt/ptwola/bin:$PATH PYTHONUNBUFFERED=1 PTWOLA_HOST=0.0.0.0 PTWOLA_PORT=8000
# A number, so that Kubernetes can verify runAsNonRoot.
USER 10001:10001
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['PTWOLA_PORT'])); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["entrypoint"]
CMD ["serve"]
