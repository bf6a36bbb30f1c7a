# docker build -f docker/Dockerfile --target cpu -t sparsecast .
# docker build -f docker/Dockerfile --target cuda -t sparsecast:cuda .
ARG BASE=python:3.12-slim

FROM ${BASE} AS build-cpu
COPY . /source
RUN python -m venv /opt/sparsecast && /opt/sparsecast/bin/pip install --no-cache-dir "/source[cluster]" opencv-python-headless

# CuPy's wheels bring the CUDA libraries; the container runtime brings the driver.
FROM build-cpu AS build-cuda
ARG CUDA=cuda12
RUN /opt/sparsecast/bin/pip install --no-cache-dir "/source[${CUDA}]"

FROM ${BASE} AS runtime
RUN useradd --uid 10001 --create-home sparsecast && install -d -o sparsecast /cache /recordings
ENV PATH=/opt/sparsecast/bin:$PATH XDG_CACHE_HOME=/cache CUPY_CACHE_DIR=/cache/cupy SPARSECAST_HOST=0.0.0.0 SPARSECAST_PORT=8000
USER sparsecast
VOLUME /cache
EXPOSE 8000
HEALTHCHECK --start-period=120s CMD ["python", "-m", "sparsecast_tools.health"]
CMD ["sparsecast", "serve"]

FROM runtime AS cuda
ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility
COPY --from=build-cuda /opt/sparsecast /opt/sparsecast

FROM runtime AS cpu
COPY --from=build-cpu /opt/sparsecast /opt/sparsecast
