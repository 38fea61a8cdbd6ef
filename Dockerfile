FROM python:3.11-slim

WORKDIR /source
COPY pyproject.toml requirements.txt README.md LICENSE ./
COPY fdb fdb
COPY flows flows
COPY migrations migrations
RUN pip install --no-cache-dir --constraint requirements.txt . \
    && useradd --create-home fdb \
    && install -d -o fdb /state /data

USER fdb
WORKDIR /data
ENV FDB_HOME=/state PREFECT_HOME=/state/prefect NUMBA_CACHE_DIR=/state/numba DO_NOT_TRACK=1
CMD ["fdb", "serve"]
