"""The OpenAPI document and the metrics, held to outside tools and to real answers."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema
import openapi_spec_validator
from prometheus_client.parser import text_string_to_metric_families

from tests.controller.live import LiveController
from tests.controller.rest.fleet import LINKED, SCENARIO, ask
from tests.support import require

ROOT = Path(__file__).parents[3]


def test_the_openapi_document_is_valid(controller, guarded):
    for each in (controller, guarded):
        openapi_spec_validator.validate(each.http.get("/openapi.json").json())


def test_real_answers_have_exactly_the_documented_fields(controller):
    http = controller.http
    stream = {"aircraft": LINKED, "service": "Web", "rate_bps": 8000, "id": "shape-stream"}
    http.post("/v1/streams?wait=true", json=stream)
    request = http.post("/v1/requests?wait=true", json=ask(id="shape", flow={"dst_port": 9})).json()
    document = http.get("/openapi.json").json()
    for schema in document["components"]["schemas"].values():
        schema["additionalProperties"] = False
    for path, operations in document["paths"].items():
        content = operations.get("get", {}).get("responses", {}).get("200", {}).get("content", {})
        if "application/json" in content:
            id_ = "shape-stream" if "streams" in path else "shape"
            answer = http.get(path.format(id=id_, slot=request["slot"])).raise_for_status().json()
            schema = content["application/json"]["schema"] | {"components": document["components"]}
            jsonschema.validate(answer, schema)
    http.delete("/v1/streams/shape-stream")


def test_schemathesis_finds_no_server_error(tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    with LiveController(SAGIN_SCENARIO=SCENARIO) as controller:
        # With real names in the schema, generated requests get past the ledger's first check.
        document = controller.http.get("/openapi.json").json()
        for model in ("NewRequest", "NewStream"):
            fields = document["components"]["schemas"][model]["properties"]
            fields["aircraft"]["enum"], fields["service"]["enum"] = [LINKED], ["Web"]
        (tmp_path / "openapi.json").write_text(json.dumps(document))
        command = [Path(sys.executable).with_name("schemathesis"), "run", "openapi.json"]
        command += ["--url", controller.url, "--exclude-path", "/v1/events"]  # It never ends.
        command += ["--checks", f"{checks},response_schema_conformance", "--seed", "1"]
        command += ["--phases", "coverage,fuzzing", "--max-examples", "15"]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout
        status = controller.http.get("/v1/status").json()
        assert status["outcomes"]["served"] > 0
        assert "Traceback" not in controller.log


def samples(controller):
    families = text_string_to_metric_families(controller.http.get("/metrics").text)
    return {
        (sample.name, *sorted(sample.labels.values())): sample.value
        for family in families
        for sample in family.samples
    }


def test_metrics_count_requests_and_take_no_label_from_a_client(controller):
    before = samples(controller)
    controller.http.post("/v1/requests?wait=true", json=[ask(service="Video")] * 3)
    for path in ("/v1/requests/users-text", "/users-text", "/static/users-text"):
        controller.http.get(path)
    after, served = samples(controller), ("sagin_requests_total", "Video", "served")
    assert after[served] - before[served] == 3
    assert after["sagin_http_calls_total", "/v1/requests/{id}", "404"] >= 1
    assert "users-text" not in str(after)


def test_promtool_accepts_the_metrics_and_grafanas_queries(controller, tmp_path):
    require(shutil.which("promtool"), "promtool")
    text = controller.http.get("/metrics").content
    subprocess.run(["promtool", "check", "metrics"], input=text, check=True)
    panels = json.loads((ROOT / "examples/grafana.json").read_text())["panels"]
    queries = [target["expr"] for panel in panels for target in panel["targets"]]
    used = set(re.findall(r"sagin_\w+", " ".join(queries)))
    assert used <= {name for name, *_ in samples(controller)}
    rules = [
        {"record": f"panel{at}", "expr": query.replace("$__rate_interval", "1m")}
        for at, query in enumerate(queries)
    ]
    (tmp_path / "rules.yaml").write_text(json.dumps({"groups": [{"name": "all", "rules": rules}]}))
    subprocess.run(["promtool", "check", "rules", tmp_path / "rules.yaml"], check=True)
