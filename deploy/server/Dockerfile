# Untested: this file has never been built. It is built from the project's top folder.
FROM python:3.11-slim-bookworm

RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 mosquitto \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --user-group --home-dir /data pacewire \
    && install --directory --owner pacewire --group pacewire --mode 700 /data /backups

COPY pyproject.toml README.md LICENSE /source/
COPY agent /source/agent
COPY server /source/server
COPY deploy/pi /source/deploy/pi
RUN pip install --no-cache-dir '/source[server,postgres]' && rm -rf /source

USER pacewire
WORKDIR /data
ENV NUMBA_CACHE_DIR=/tmp/kernels MPLCONFIGDIR=/tmp/matplotlib
ENTRYPOINT ["pacewire"]
CMD ["serve", "study"]
