FROM python:3.11.14-slim-bookworm AS build
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY pacing_core pacing_core
COPY pacer_client pacer_client
COPY service service
RUN python -m venv /opt/pacer && /opt/pacer/bin/pip install --no-cache-dir .

FROM python:3.11.14-slim-bookworm
RUN useradd --uid 10001 --user-group --create-home pacer \
    && install -d -o pacer -g pacer -m 700 /data /charges
COPY --from=build /opt/pacer /opt/pacer
# Beyond loopback the service refuses to start without PACER_API_KEY.
ENV PATH=/opt/pacer/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    PACER_HOST=0.0.0.0 \
    PACER_PORT=8000 \
    PACER_DATA_DIR=/data
USER 10001:10001
WORKDIR /home/pacer
# For the embedded server, which runs when there is no PACER_REDIS_URL.
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import os, urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:%s/readyz' % os.environ['PACER_PORT'], timeout=3)"]
ENTRYPOINT ["pacer"]
CMD ["serve"]
