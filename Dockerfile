# Any image with Python 3.11 to 3.14, and its venv module, will do.
ARG BASE_IMAGE=python:3.13-slim

# Compose builds at every `up`. A change to the source repeats only the last, small steps, and
# those need no network.
FROM ${BASE_IMAGE} AS dependencies
WORKDIR /src
RUN python3 -m venv /opt/build && python3 -m venv --without-pip /opt/dxl
COPY deploy/wheels /wheels
COPY pyproject.toml constraints.txt ./
RUN if ls /wheels/*.whl >/dev/null 2>&1; then \
        printf '[global]\nno-index = true\nfind-links = /wheels\n' >/etc/pip.conf; \
    fi \
    && python3 -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" >requirements.txt \
    && /opt/build/bin/pip install --no-cache-dir -c constraints.txt hatchling \
    && /opt/build/bin/pip --python /opt/dxl/bin/python install --no-cache-dir -r requirements.txt -c constraints.txt \
    && find /opt/dxl -type d -name tests -prune -exec rm -r {} + \
    && cd /opt/dxl/lib/python3*/site-packages/bokeh/server/static \
    && find . -type f ! -name bokeh.min.js -delete

FROM dependencies AS package
COPY . .
RUN /opt/build/bin/hatchling build --target wheel \
    && /opt/build/bin/pip --python /opt/dxl/bin/python install --no-deps --no-index --root /package \
        --root-user-action ignore --no-warn-script-location dist/*.whl \
    && install -m 644 deploy/compose.toml deploy/container.py /package/opt/dxl/

FROM ${BASE_IMAGE}
RUN install -d -m 1777 /runs
COPY --from=dependencies /opt/dxl /opt/dxl
COPY --from=package /package/opt/dxl /opt/dxl
ENV PATH=/opt/dxl/bin:$PATH HOME=/tmp PYTHONUNBUFFERED=1
USER 1000:1000
# From here, a run's default folder is in /runs.
WORKDIR /
EXPOSE 7550 7551 7552
CMD ["dxl", "--help"]
