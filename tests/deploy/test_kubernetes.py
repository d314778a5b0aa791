from urllib.request import urlopen

import kubernetes_validate
import pytest
import yaml
from programs import CAUSEWAY, ROOT, output, until

FILES = sorted((ROOT / "docker/kubernetes").glob("*.yaml"))
OBJECTS = [found for file in FILES for found in yaml.safe_load_all(file.read_text())]
[STATEFUL_SET] = [found for found in OBJECTS if found["kind"] == "StatefulSet"]


def validate(manifest):
    kubernetes_validate.validate(manifest, kubernetes_validate.latest_version(), strict=True)


def test_the_manifests_fit_the_schemas():
    assert len(OBJECTS) == 4
    for manifest in OBJECTS:
        validate(manifest)


def test_each_shard_gets_manifests_of_its_own():
    printed = output(ROOT / "docker/shards/kubernetes", "a", "b")
    objects = [found for found in yaml.safe_load_all(printed) if found]
    assert len({(it["kind"], it["metadata"]["name"]) for it in objects}) == 2 * len(OBJECTS)
    for manifest in objects:
        validate(manifest)
    pod = [it for it in objects if it["kind"] == "StatefulSet"][1]["spec"]["template"]
    variables = {it["name"]: it.get("value", "given") for it in pod["spec"]["containers"][0]["env"]}
    shown = output(CAUSEWAY, "--check-config", env=variables).splitlines()
    assert {"shard b", "peer causeway-b-mesh:6379", "shard-peer causeway-a-mesh:6379"} <= set(shown)
    assert pod["metadata"]["labels"] == {"app.kubernetes.io/name": "causeway-b"}


def test_the_schemas_catch_a_mistake():
    with pytest.raises(kubernetes_validate.ValidationError):
        validate(STATEFUL_SET | {"spec": STATEFUL_SET["spec"] | {"replica": 3}})


def test_a_member_passes_the_probes(start_group):
    [container] = STATEFUL_SET["spec"]["template"]["spec"]["containers"]
    member, _ = start_group("a", "b")
    for probe, state in [("livenessProbe", b"ok\n"), ("readinessProbe", b"caught up\n")]:
        url = f"http://127.0.0.1:{member.http_port}{container[probe]['httpGet']['path']}"
        assert until(probe, lambda url=url: urlopen(url)).read() == state


def test_every_variable_of_the_pod_is_a_setting():
    [container] = STATEFUL_SET["spec"]["template"]["spec"]["containers"]
    variables = {entry["name"]: entry.get("value", "given") for entry in container["env"]}
    shown = output(CAUSEWAY, "--check-config", env=variables)
    names = {"CAUSEWAY_" + line.split()[0].upper().replace("-", "_") for line in shown.splitlines()}
    assert names == set(variables)
