# From the root of the checkout: docker build -f deploy/Dockerfile -t hypnowatch .
FROM python:3.12-slim
COPY pyproject.toml README.md LICENSE NOTICE /src/
COPY dsp /src/dsp
COPY models /src/models
COPY service /src/service
RUN pip install --no-cache-dir /src && rm -r /src \
    && useradd --system --uid 10001 hypnowatch \
    && install -d -o hypnowatch -m 700 /data
USER hypnowatch
ENV NUMBA_CACHE_DIR=/data/cache
VOLUME /data
ENTRYPOINT ["hypnowatch"]
CMD ["serve", "--data-dir", "/data"]
