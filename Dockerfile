FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY smallarea smallarea
COPY smallarea_command smallarea_command
COPY app app
COPY worker worker
COPY migrations migrations
RUN python -m venv /opt/smallarea \
    && /opt/smallarea/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --create-home smallarea \
    && install --directory --owner smallarea --mode 0700 /data
COPY --from=build /opt/smallarea /opt/smallarea
ENV PATH=/opt/smallarea/bin:$PATH SMALLAREA_DATA_DIR=/data
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8000/health')"]
ENTRYPOINT ["smallarea"]
CMD ["serve", "--host", "0.0.0.0"]
