FROM python:3.11-slim AS build
RUN python -m venv /opt/metrompc
COPY . /src
RUN /opt/metrompc/bin/pip install --no-cache-dir -c /src/constraints.txt '/src[cluster]'

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home metrompc && install -d -o metrompc /data
COPY --from=build /opt/metrompc /opt/metrompc
COPY formats/examples/beijing /examples/beijing
ENV PATH=/opt/metrompc/bin:$PATH PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=8s --start-period=30s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/readyz')"]
# This refuses to start unless METROMPC_API_KEY is set.
CMD ["metrompc", "serve", "/examples/beijing/scenario.toml", "--host", "0.0.0.0"]
