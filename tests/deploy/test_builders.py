"""The Dockerfile under each builder. A script stands in for cargo, so nothing is compiled."""

import os
import shutil

import pytest
from programs import CAUSEWAY, ROOT, output

NAME = f"causeway-builder-{os.getpid()}"
BASE = "causeway-test-runtime"
OPTIONS = {"docker": [], "podman": ["--format", "docker", "--pull=never"]}
CARGO = """#!/bin/sh
[ -f .cargo/config.toml ] && mkdir -p target/dist && mv built target/dist/causeway
"""


def version_in(engine, image):
    # Podman's default limits can be above those that the caller has.
    limits = ["--ulimit", "nofile=1024", "--ulimit", "nproc=1024", "--no-healthcheck"]
    return output(engine, "run", "--rm", "--network", "none", *limits, image, "--version")


@pytest.mark.parametrize("engine", OPTIONS)
def test_both_recipes_give_an_image_that_runs(engine, tmp_path):
    expected = output(CAUSEWAY, "--version")
    output(ROOT / "tests/deploy/build-image", NAME, CAUSEWAY, env=os.environ | {"ENGINE": engine})
    assert version_in(engine, NAME) == expected
    assert "causeway status" in output(engine, "image", "inspect", NAME)
    output(engine, "rmi", NAME)

    build = [engine, "build", "-q", "--network", "none", *OPTIONS[engine]]
    tools, source = tmp_path / "tools", tmp_path / "source"
    output("install", "-D", "-t", tools, "/bin/mv", "/bin/rm")
    for library in output("ldd", "/bin/mv").split():
        if library.startswith("/lib"):
            output("install", "-D", "-t", tools / "lib", library)
    (tools / "cargo").write_text(CARGO)
    (tools / "cargo").chmod(0o755)
    recipe = f"FROM {BASE}\nCOPY . /tools\nENV PATH=/tools:/bin LD_LIBRARY_PATH=/tools/lib\n"
    (tools / "Dockerfile").write_text(recipe)
    output(*build, "-t", f"{NAME}-rust", tools)

    shutil.copytree(ROOT / ".cargo", source / ".cargo")
    output("install", "-s", CAUSEWAY, source / "built")
    bases = ["--build-arg", f"RUST_IMAGE={NAME}-rust", "--build-arg", f"RUNTIME_IMAGE={BASE}"]
    output(*build, *bases, "-f", ROOT / "docker/Dockerfile", "-t", NAME, source)
    assert version_in(engine, NAME) == expected
    output(engine, "rmi", NAME, f"{NAME}-rust")
