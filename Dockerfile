# The server. With CUDA:
#   docker build --build-arg BUILDER=cuda -t voxhub .
# No container engine has run this file. It only calls scripts that were run in a minimal Debian 12.
ARG BUILDER=cpu

FROM debian:12 AS cpu

# The CUDA runtime is linked statically, so only the build needs the toolkit.
FROM nvidia/cuda:12.6.3-devel-ubuntu22.04 AS toolkit
FROM debian:12 AS cuda
COPY --from=toolkit /usr/local/cuda-12.6 /usr/local/cuda
ENV PATH=/usr/local/cuda/bin:$PATH

FROM ${BUILDER} AS build
COPY . /source
RUN /source/tools/package /packages

FROM debian:12-slim
RUN --mount=from=build,source=/packages,target=/packages \
    --mount=source=tools/setup/install_server.sh,target=/install_server.sh \
    /install_server.sh /packages
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER voxhub
VOLUME /var/lib/voxhub
EXPOSE 7447
ENTRYPOINT ["voxhub"]
CMD ["serve", "--config", "/etc/voxhub/voxhub.yaml", "--data", "/var/lib/voxhub", "--listen", "0.0.0.0:7447"]
