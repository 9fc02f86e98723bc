# The controller and the emulator. BASE is any Debian or Ubuntu image; what it lacks is installed.
ARG BASE=python:3.12-slim-bookworm
FROM ${BASE}

WORKDIR /opt/sagin
COPY scripts scripts
COPY requirements/runtime.txt .
# The venv's own setuptools goes, so that a base which has the locked one needs no download.
RUN scripts/system-packages.sh python network && rm -rf /var/lib/apt/lists/* \
    && "$(scripts/find-python.sh)" -m venv --system-site-packages /opt/venv \
    && /opt/venv/bin/pip uninstall --yes setuptools \
    && /opt/venv/bin/pip install --no-cache-dir --no-deps --requirement runtime.txt
ENV PATH=/opt/venv/bin:$PATH

COPY . .
RUN pip install --no-cache-dir --no-deps --no-build-isolation --editable . \
    && python scripts/compile_kernels.py
CMD ["sagin", "--help"]
