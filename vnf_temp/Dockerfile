# The TEMP function. BASE is any image with Python 3.11 or later as python3.
ARG BASE=python:3.12-slim-bookworm
FROM ${BASE}

WORKDIR /opt/sagin
COPY *.py vnf_temp/

# Mount a folder on /run/vnf, set SAGIN_VNF_SECRET, and pass --interface and --capacity-bytes.
HEALTHCHECK --interval=10s --timeout=5s --start-period=120s \
    CMD ["python3", "-m", "vnf_temp", "--check", "--socket=/run/vnf/vnf.sock"]
ENTRYPOINT ["python3", "-m", "vnf_temp", "--socket=/run/vnf/vnf.sock", "--spool=/run/vnf/spool"]
