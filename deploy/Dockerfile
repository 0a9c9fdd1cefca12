# Build from the repository's root: docker build -f deploy/Dockerfile -t cosima-quicklook .
FROM python:3.12-slim AS build
COPY . /source
RUN python -m venv /opt/quicklook && /opt/quicklook/bin/pip install --no-cache-dir /source

FROM python:3.12-slim
COPY --from=build /opt/quicklook /opt/quicklook
# A new volume takes its owner from the folder that it is mounted on.
RUN useradd --uid 10001 --create-home quicklook \
 && install -d -o quicklook /data /cache /keys/hub /keys/publish /keys/read
ENV PATH=/opt/quicklook/bin:$PATH NUMBA_CACHE_DIR=/cache QUICKLOOK_LOG_JSON=1
USER 10001
WORKDIR /data
ENTRYPOINT ["quicklook"]
CMD ["--help"]
