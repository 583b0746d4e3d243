"""The Compose and Kubernetes files, read by the real tools and held against the service's own settings."""

import json
import re

import pytest
import yaml

from ptwola.api.settings import Settings
from tests.deploy.programs import DEPLOY, ROOT, output_of, require, require_compose

GIB = 2**30
NGINX_CONF = (DEPLOY / "nginx/nginx.conf").read_text()


def settings_from(variables):
    """Fails on a variable that the service does not know, which it would otherwise ignore."""
    return Settings(**{name.removeprefix("PTWOLA_").lower(): value for name, value in variables.items()})


def build(folder):
    documents = yaml.safe_load_all(output_of(require("kustomize"), "build", DEPLOY / "kubernetes" / folder))
    return {document["kind"]: document for document in documents}


def test_compose_wires_nginx_to_replicas_that_have_time_to_drain():
    config = output_of(*require_compose(), "--file", DEPLOY / "compose.yaml", "config", "--format", "json")
    replicas, nginx = (json.loads(config)["services"][name] for name in ("ptwola", "nginx"))
    settings = settings_from(replicas["environment"])
    minutes, seconds = re.fullmatch(r"(?:(\d+)m)?(\d+)s", replicas["stop_grace_period"]).groups(default=0)
    assert 60 * int(minutes) + int(seconds) > settings.drain_s
    assert replicas["build"]["context"] == str(ROOT)
    assert f"server ptwola:{settings.port} " in (DEPLOY / "nginx/site/replicas.conf").read_text()
    (published,) = nginx["ports"]
    assert f"listen {published['target']};" in (DEPLOY / "nginx/site/server.conf").read_text()
    assert published["host_ip"] == "127.0.0.1"
    assert "ports" not in replicas


@pytest.mark.parametrize("folder", ["base", "sessions"])
def test_kubernetes_objects_match_the_published_schemas(folder):
    reason = "kubernetes-validate is not installed: run `make setup-integration`"
    validate = pytest.importorskip("kubernetes_validate", reason=reason).validate
    objects = build(folder)
    assert len(objects) == 6
    for document in objects.values():
        validate(document, "1.34", strict=True)


def test_pods_are_probed_on_real_routes_and_have_time_to_drain(server):
    objects = build("base")
    template = objects["Deployment"]["spec"]["template"]
    (container,) = template["spec"]["containers"]
    settings = settings_from(objects["ConfigMap"]["data"])
    pause_s = container["lifecycle"]["preStop"]["sleep"]["seconds"]
    assert template["spec"]["terminationGracePeriodSeconds"] > pause_s + settings.drain_s
    assert container["ports"][0]["containerPort"] == settings.port
    for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
        assert server.get(container[probe]["httpGet"]["path"]).status_code == 200
    assert objects["Service"]["spec"]["selector"] == template["metadata"]["labels"]
    assert objects["PodDisruptionBudget"]["spec"]["selector"]["matchLabels"] == template["metadata"]["labels"]


def test_the_overlay_scales_on_a_real_metric_before_pods_are_full(server):
    objects = build("sessions")
    on_cpu, on_sessions = objects["HorizontalPodAutoscaler"]["spec"]["metrics"]
    assert on_cpu["resource"]["name"] == "cpu"
    assert server.metric(on_sessions["pods"]["metric"]["name"]) >= 0
    assert (
        int(on_sessions["pods"]["target"]["averageValue"]) < settings_from(objects["ConfigMap"]["data"]).session_limit
    )


def test_the_proxies_pass_any_upload_that_the_service_takes():
    annotations = yaml.safe_load((DEPLOY / "kubernetes/base/ingress.yaml").read_text())["metadata"]["annotations"]
    size = f"{Settings().max_upload_bytes // GIB}g"
    assert annotations["nginx.ingress.kubernetes.io/proxy-body-size"] == size
    assert f"client_max_body_size {size};" in NGINX_CONF
    assert f"client_max_body_size {Settings().max_query_bytes // 2**20}m;" in NGINX_CONF
